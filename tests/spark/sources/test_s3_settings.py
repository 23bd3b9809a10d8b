"""Settings for S3 as pyarrow's options. No client is made; `tests/lakehouse` has a real store."""

import pytest

from sparksketch.core.handover import NeedsSparkReader
from sparksketch.spark.internals.jvm import jvm_of
from sparksketch.spark.sources import s3_settings

HADOOP = "org.apache.hadoop.fs.s3a."
STANDARD = "com.amazonaws.auth.DefaultAWSCredentialsProviderChain"
PROVIDER = "aws.credentials.provider"
KEYS = {"access.key": "id", "secret.key": "hunter2"}
SIGNED = {"scheme": "https", "access_key": "id", "secret_key": "hunter2", "session_token": None}
VIRTUAL = {"force_virtual_addressing": True}


@pytest.fixture
def translated(spark, context):
    """With the defaults of this Spark's Hadoop beneath."""
    defaults = jvm_of(spark).hadoop_settings(context._jsc.hadoopConfiguration(), "fs.s3a.")
    defaults = {name: value for name, value in defaults.items() if "key" not in name}
    return lambda given: s3_settings.of_hadoop(
        defaults | {f"fs.s3a.{name}": value for name, value in given.items()}, "logs"
    )


@pytest.mark.parametrize(
    ("given", "options"),
    [
        ({}, {}),
        ({"session.token": " t "}, {"session_token": "t"}),
        ({"session.token": "t", PROVIDER: HADOOP + "SimpleAWSCredentialsProvider"}, {}),
        ({"endpoint": "s3.amazonaws.com", "endpoint.region": "eu-west-2"}, {"region": "eu-west-2"}),
        (
            {"endpoint": "s3.ap-south-1.amazonaws.com"},
            {"endpoint_override": "s3.ap-south-1.amazonaws.com", "region": "ap-south-1", **VIRTUAL},
        ),
        (
            {
                "endpoint": "store:90",
                "connection.ssl.enabled": "FALSE",
                "path.style.access": "true",
            },
            {"endpoint_override": "store:90", "region": "us-east-1", "scheme": "http"},
        ),
        (
            {"endpoint": "https://127.0.0.1:90/", "connection.ssl.enabled": "false"},
            {"endpoint_override": "127.0.0.1:90", "region": "us-east-1"},
        ),
        ({"bucket.logs.access.key": "own", "bucket.other.proxy.host": "x"}, {"access_key": "own"}),
        ({"encryption.algorithm": "SSE-KMS", "encryption.key": "arn", "threads.max": "9"}, {}),
    ],
)
def test_what_is_translated(translated, given, options):
    bucket = translated(KEYS | given)
    assert bucket.options({}) == SIGNED | options
    assert "hunter2" not in repr(bucket)


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({PROVIDER: "com.example.Vault"}, "Vault"),
        ({f"bucket.logs.{PROVIDER}": HADOOP + "auth.AssumedRoleCredentialProvider"}, "AssumedRole"),
        ({PROVIDER: f"{STANDARD}, {HADOOP}SimpleAWSCredentialsProvider"}, "Simple"),
        ({PROVIDER: HADOOP + "TemporaryAWSCredentialsProvider"}, "none that has keys"),
        ({"assumed.role.arn": "hunter2"}, "assumed.role.arn"),
        ({"encryption.algorithm": "CSE-KMS"}, "encryption.algorithm"),
        ({"bucket.logs.server-side-encryption-algorithm": "SSE-C"}, "encryption-algorithm"),
        ({"security.credential.provider.path": "jceks://file/k"}, "provider.path"),
        ({"delegation.token.binding": "x"}, "delegation"),
        ({"bucket.logs.accesspoint.arn": "x"}, "accesspoint"),
        ({"proxy.password": "hunter2"}, "proxy.password"),
        ({"some.future.setting": "1"}, "future"),
        ({"endpoint": "https://me:hunter2@store"}, "endpoint"),
    ],
)
def test_what_is_left_to_spark(translated, given, reason):
    with pytest.raises(NeedsSparkReader, match=reason) as caught:
        translated(KEYS | given)
    assert "hunter2" not in str(caught.value)


def test_anonymous(translated):
    bucket = translated(KEYS | {PROVIDER: HADOOP + "AnonymousAWSCredentialsProvider"})
    assert bucket.options({}) == {"scheme": "https", "anonymous": True}


PLAIN = {"credentials": "[default]\naws_access_key_id = a\naws_secret_access_key = b"}
WEB = {"AWS_WEB_IDENTITY_TOKEN_FILE": "token"}


@pytest.mark.parametrize(
    ("variables", "files", "agrees_with_hadoops", "agrees_with_the_standard"),
    [
        ({}, {}, True, True),
        ({}, {"config": "[default]\nregion = eu-west-1"}, True, True),
        ({"AWS_ACCESS_KEY_ID": "a", **WEB}, PLAIN, True, True),
        ({"AWS_PROFILE": "other"}, PLAIN, True, True),
        ({}, PLAIN, False, True),
        (WEB, {}, False, True),
        (WEB, PLAIN, False, False),
        ({"AWS_PROFILE": "x"}, {"config": "[profile x]\nrole_arn = r"}, False, False),
        ({}, {"credentials": "hunter2"}, False, False),
        ({"AWS_ACCESS_KEY": "a"}, {}, False, False),
    ],
)
def test_a_chain_is_used_only_where_both_would_find_the_same_keys(
    translated, tmp_path, variables, files, agrees_with_hadoops, agrees_with_the_standard
):
    (tmp_path / ".aws").mkdir()
    for name, text in files.items():
        (tmp_path / ".aws" / name).write_text(text)
    environment = {"HOME": str(tmp_path), **variables}
    for given, agrees in (
        ({}, agrees_with_hadoops),
        ({PROVIDER: STANDARD}, agrees_with_the_standard),
    ):
        if agrees:
            assert translated(given).options(environment) == {"scheme": "https"}
        else:
            with pytest.raises(OSError, match="Spark may not"):
                translated(given).options(environment)


def test_keys_in_javas_properties(spark, context):
    system = context._jvm.java.lang.System
    system.setProperty("aws.accessKeyId", "a")
    try:
        with pytest.raises(NeedsSparkReader, match="system properties"):
            s3_settings.of_iceberg(jvm_of(spark), {})
    finally:
        system.clearProperty("aws.accessKeyId")
    assert s3_settings.of_iceberg(jvm_of(spark), {}).providers


def test_icebergs_own_client():
    given = {"s3.access-key-id": "id", "s3.secret-access-key": "hunter2", "warehouse": "s3://w"}
    assert s3_settings.of_s3_file_io(given).options({}) == SIGNED
    for name, value in (
        ("client.assume-role.arn", "r"),
        ("client.factory", "com.example.Clients"),
        ("s3.remote-signing-enabled", "true"),
        ("s3.sse.type", "custom"),
    ):
        with pytest.raises(NeedsSparkReader, match=name):
            s3_settings.of_s3_file_io(given | {name: value})
    for name, value, reason in (
        ("s3.secret-access-key", "", "without s3.secret-access-key"),
        ("s3.endpoint", "http://[127.0.0.1", "no address"),
    ):
        with pytest.raises(NeedsSparkReader, match=reason):
            s3_settings.of_s3_file_io(given | {name: value})
