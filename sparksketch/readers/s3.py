"""S3 buckets that a process opens for itself, under the identity that the JVM beside it has."""

from __future__ import annotations

import configparser
import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
from pyarrow import fs

ENVIRONMENT, PROFILE, WEB_IDENTITY, MACHINE = "environment", "profile", "web identity", "machine"
_ATTEMPTS = 4
_PROFILE_KEYS = {"aws_access_key_id", "aws_secret_access_key", "aws_session_token"}
_IDLE_PROFILE_KEYS = {"region", "output", "cli_pager", "s3", "retry_mode", "max_attempts"}


@dataclass(frozen=True)
class Bucket:
    """Without `keys` or `providers`, it is read anonymously."""

    endpoint: str | None = None
    region: str | None = None
    uses_tls: bool = True
    is_path_style: bool = False
    keys: tuple[str, str, str | None] | None = field(default=None, repr=False)
    providers: tuple[str, ...] = ()  # where the JVM looks for keys, in order

    def options(self, environment: Mapping[str, str]) -> dict[str, Any]:
        """Those of `S3FileSystem`. An OSError if it might find other keys than the JVM does."""
        options: dict[str, Any] = {"scheme": "https" if self.uses_tls else "http"}
        if self.region:
            options["region"] = self.region
        if self.endpoint:
            options["endpoint_override"] = self.endpoint
            if not self.is_path_style:
                options["force_virtual_addressing"] = True
        if self.keys:
            names = "access_key", "secret_key", "session_token"
            return options | dict(zip(names, self.keys, strict=True))
        if not self.providers:
            return options | {"anonymous": True}
        offers = _offers(environment)
        if next((p for p in self.providers if p in offers), None) != offers[0]:
            raise OSError(f"pyarrow would take its keys from the {offers[0]}, and Spark may not")
        return options


@dataclass(frozen=True)
class Store:
    """Opens `bucket/key` as a pyarrow file system does, each bucket with its own settings."""

    buckets: Mapping[str, Bucket]

    def open_input_file(self, path: str) -> pa.NativeFile:
        name = path.partition("/")[0]
        return _client(name, self.buckets[name]).open_input_file(path)


@functools.lru_cache(maxsize=8)  # a worker keeps its connections from one task to the next
def _client(name: str, bucket: Bucket) -> fs.FileSystem:
    options = bucket.options(os.environ)
    try:
        options["region"] = bucket.region or fs.resolve_s3_region(name)
        return fs.S3FileSystem(**options, retry_strategy=fs.AwsStandardS3RetryStrategy(_ATTEMPTS))
    except (ImportError, TypeError):
        raise OSError(f"pyarrow {pa.__version__} lacks S3, or an option of it") from None


def _offers(environment: Mapping[str, str]) -> list[str]:
    """Where there are keys to be found, in the order in which pyarrow looks."""
    found = {
        ENVIRONMENT: environment.get("AWS_ACCESS_KEY_ID"),
        "old variable AWS_ACCESS_KEY": environment.get("AWS_ACCESS_KEY"),  # Java's alone
        **_profile(environment),
        WEB_IDENTITY: environment.get("AWS_WEB_IDENTITY_TOKEN_FILE"),
        MACHINE: True,  # a container's role, or else an instance's
    }
    return [source for source, is_there in found.items() if is_there]


def _profile(environment: Mapping[str, str]) -> dict[str, bool]:
    """Every SDK takes plain keys from the credentials file alike. They differ on all else."""
    name, home = environment.get("AWS_PROFILE", "default"), environment.get("HOME", "~")

    def entries(variable: str, file: str) -> set[str]:
        parsed = configparser.RawConfigParser(strict=False)
        try:
            parsed.read(os.path.expanduser(environment.get(variable, f"{home}/.aws/{file}")))
        except (configparser.Error, UnicodeError):  # whose message would quote the file
            return {"unreadable"}
        sections = (s for s in (name, f"profile {name}") if parsed.has_section(s))
        return {key for section in sections for key in parsed[section]} - _IDLE_PROFILE_KEYS

    keys = entries("AWS_SHARED_CREDENTIALS_FILE", "credentials")
    others = (keys - _PROFILE_KEYS) | entries("AWS_CONFIG_FILE", "config")
    others |= environment.keys() & {"AWS_DEFAULT_PROFILE", "AWS_CREDENTIAL_PROFILES_FILE"}
    return {"profile's role, process or login": bool(others), PROFILE: bool(keys)}
