"""Translate the JVM's settings for S3 into pyarrow's. We never read under another identity.

So a setting that is neither translated nor known to be harmless raises `NeedsSparkReader`. A reason
names the setting, and never its value.
"""

from __future__ import annotations

import ipaddress
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from sparksketch.core.handover import NeedsSparkReader
from sparksketch.readers.s3 import ENVIRONMENT, MACHINE, PROFILE, WEB_IDENTITY, Bucket
from sparksketch.spark.internals.jvm import Jvm, class_of

_S3A, _HADOOP = "fs.s3a.", "org.apache.hadoop.fs.s3a."
_V1, _V2 = "com.amazonaws.auth.", "software.amazon.awssdk.auth.credentials."
_TEMPORARY, _SIMPLE = (
    _HADOOP + "TemporaryAWSCredentialsProvider",
    _HADOOP + "SimpleAWSCredentialsProvider",
)
_ANONYMOUS = _HADOOP + "AnonymousAWSCredentialsProvider"
_STANDARD_CHAIN = ENVIRONMENT, WEB_IDENTITY, PROFILE, MACHINE
_PROVIDERS = {
    _V1 + "DefaultAWSCredentialsProviderChain": _STANDARD_CHAIN,
    _V2 + "DefaultCredentialsProvider": _STANDARD_CHAIN,
    _V1 + "EnvironmentVariableCredentialsProvider": (ENVIRONMENT,),
    _V2 + "EnvironmentVariableCredentialsProvider": (ENVIRONMENT,),
    _V1 + "WebIdentityTokenCredentialsProvider": (WEB_IDENTITY,),
    _V2 + "WebIdentityTokenFileCredentialsProvider": (WEB_IDENTITY,),
    _V1 + "profile.ProfileCredentialsProvider": (PROFILE,),
    _V2 + "ProfileCredentialsProvider": (PROFILE,),
    _HADOOP + "auth.IAMInstanceCredentialsProvider": (MACHINE,),
}
# Translated below; or about writing, listing, speed and logs; or idle without their provider.
_HADOOP_KNOWN = re.compile(
    r"access\.key|secret\.key|session\.token|aws\.credentials\.provider|endpoint(\.region)?"
    r"|path\.style\.access|impl(\.disable\.cache)?|(server-side-)?encryption[.-](algorithm|key)"
    r"|bucket\.probe|ssl\.channel\.mode|assumed\.role\.(session\.duration|credentials\.provider)"
    r"|audit\.enabled|(connection|attempts|retry|socket|paging|threads|max|executor|multipart|acl"
    r"|multiobjectdelete|block|buffer|fast|readahead|committer|select|list|etag|change|downgrade"
    r"|s3guard|metadatastore|directory|experimental|vectored|prefetch|input|create|user|checksum"
    r"|performance|bulk|analytics)\..*"
)
_ON_THE_SERVER = {"", "AES256", "SSE-KMS", "DSSE-KMS"}  # which a reader need not know of
_ICEBERG_FAMILIES = ("s3.", "client.", "http-client.proxy", "glue.lakeformation")
_ICEBERG_KNOWN = re.compile(
    r"client\.region|s3\.(endpoint|path-style-access|access-key-id|secret-access-key|session-token"
    r"|sse\.(type|key)|acl|staging-dir|(checksum|delete|chunked-encoding|preload-client)-enabled"
    r"|(multipart|write|delete|retry)\..*)"
)
_AWS_HOST = re.compile(r"(?:.*\.)?s3[.-](?:dualstack\.)?(?P<region>[a-z]{2}-[a-z-]+-\d+)\..*")
_IDENTITY_PROPERTY = re.compile(
    r"aws\.(accessKeyId|profile|roleArn|webIdentity|sharedCred|configFile)"
)
_ANY_REGION = "us-east-1"  # for a store that has none


def through_hadoop(jvm: Jvm, configuration: Any, uri: str) -> Bucket:
    """For `scheme://bucket`, if S3A is what opens it."""
    scheme, _, name = uri.partition("://")
    if not scheme.startswith("s3") or "@" in name:
        raise NeedsSparkReader(
            f"its files are on {scheme}, and no `filesystem` was given to ss.parquet"
        )
    system = jvm.named("org.apache.hadoop.fs.Path")(f"{uri}/").getFileSystem(configuration)
    if class_of(system) != _HADOOP + "S3AFileSystem":
        raise NeedsSparkReader(f"its files are opened by {class_of(system)}")
    if configuration.get(keystore := "hadoop.security.credential.provider.path"):
        raise _unknown(keystore)
    # Hadoop keeps the first client that it made for a bucket, whatever a later job's settings are.
    bucket, kept = (
        of_hadoop(jvm.hadoop_settings(settings, _S3A), name)
        for settings in (configuration, system.getConf())
    )
    if bucket != kept:
        raise NeedsSparkReader(f"Hadoop keeps a client for {uri} with other settings than these")
    return _unless_in_properties(jvm, bucket)


def of_hadoop(settings: Mapping[str, str], bucket: str) -> Bucket:
    own = f"{_S3A}bucket.{bucket}."
    given = {
        name.removeprefix(prefix): value.strip()
        for prefix in (_S3A, own)
        for name, value in settings.items()
        if name.startswith(prefix) and not re.match(r"bucket\..*\.", name.removeprefix(prefix))
    }
    for name, value in given.items():
        is_secret_cipher = (
            name.endswith("algorithm") and "encryption" in name and value not in _ON_THE_SERVER
        )
        is_idle = value == "" or (name, value.lower()) == ("accesspoint.required", "false")
        if is_secret_cipher or not (is_idle or _HADOOP_KNOWN.fullmatch(name)):
            raise _unknown(_S3A + name)
    return _bucket(
        given.get("endpoint"),
        given.get("endpoint.region"),
        given.get("connection.ssl.enabled", "").lower() != "false",
        given.get("path.style.access", "").lower() == "true",
        **_identity(given),
    )


def of_iceberg(jvm: Jvm, properties: Mapping[str, str]) -> Bucket:
    return _unless_in_properties(jvm, of_s3_file_io(properties))


def of_s3_file_io(given: Mapping[str, str]) -> Bucket:
    for name, value in given.items():
        is_secret_cipher = name == "s3.sse.type" and value.lower() == "custom"
        is_ours = name.startswith(_ICEBERG_FAMILIES) and value.lower() != "false"
        if is_secret_cipher or (is_ours and not _ICEBERG_KNOWN.fullmatch(name)):
            raise _unknown(name)
    identity: dict[str, Any] = {"providers": _STANDARD_CHAIN}
    if key := given.get("s3.access-key-id"):
        if not (secret := given.get("s3.secret-access-key")):
            raise NeedsSparkReader("s3.access-key-id is set without s3.secret-access-key")
        identity = {"keys": (key, secret, given.get("s3.session-token"))}
    is_path_style = given.get("s3.path-style-access", "").lower() == "true"
    return _bucket(
        given.get("s3.endpoint"), given.get("client.region"), True, is_path_style, **identity
    )


def _identity(given: Mapping[str, str]) -> dict[str, Any]:
    """Hadoop asks its providers in turn, and the first that has keys decides."""
    key, secret, token = (given.get(name) for name in ("access.key", "secret.key", "session.token"))
    providers: tuple[str, ...] = ()
    for name in re.findall(r"[^\s,]+", given.get("aws.credentials.provider", "")):
        has_keys = key and secret and (name == _SIMPLE or (name == _TEMPORARY and token))
        if has_keys and not providers:
            return {"keys": (key, secret, token if name == _TEMPORARY else None)}
        if name == _ANONYMOUS and not providers:
            return {}
        if has_keys or name not in (_SIMPLE, _TEMPORARY, *_PROVIDERS):
            raise NeedsSparkReader(f"its keys for S3 may come from {name.rpartition('.')[2]}")
        providers += _PROVIDERS.get(name, ())
    if not providers:
        raise NeedsSparkReader(f"{_S3A}aws.credentials.provider names none that has keys")
    return {"providers": providers}


def _bucket(
    endpoint: str | None, region: str | None, uses_tls: bool, is_path_style: bool, **identity: Any
) -> Bucket:
    try:
        address = urlsplit(endpoint if endpoint and "://" in endpoint else f"//{endpoint or ''}")
    except ValueError:
        raise NeedsSparkReader("its endpoint for S3 is no address") from None
    uses_tls = address.scheme == "https" if address.scheme else uses_tls
    if "@" in address.netloc or address.path.strip("/"):
        raise NeedsSparkReader("its endpoint for S3 is more than a host and a port")
    if address.netloc in ("", "s3.amazonaws.com"):
        return Bucket(None, region or None, uses_tls, **identity)
    host = address.hostname or ""
    region = region or (named["region"] if (named := _AWS_HOST.fullmatch(host)) else _ANY_REGION)
    return Bucket(address.netloc, region, uses_tls, is_path_style or _is_number(host), **identity)


def _is_number(host: str) -> bool:
    try:
        return bool(ipaddress.ip_address(host))
    except ValueError:
        return False


def _unless_in_properties(jvm: Jvm, bucket: Bucket) -> Bucket:
    """Java's providers also read the JVM's properties, which pyarrow cannot see."""
    if bucket.providers:
        properties = jvm.fetch(jvm.named("java.lang.System").getProperties())
        for name, value in properties.items():
            if _IDENTITY_PROPERTY.match(name) or (
                name.endswith("JavaOptions") and _IDENTITY_PROPERTY.search(value)
            ):
                raise NeedsSparkReader("its keys for S3 may come from Java's system properties")
    return bucket


def _unknown(name: str) -> NeedsSparkReader:
    return NeedsSparkReader(f"{name} is set, and may change how Spark reaches S3")
