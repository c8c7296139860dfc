"""S3 clients by bucket, and their errors as ours."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import boto3
from botocore import UNSIGNED
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from cloudstac.errors import InvalidInput, Unavailable
from cloudstac.storage.web import status_error

_NOT_ON_AWS = {"eodata": "the Copernicus Data Space"}


class S3:
    def __init__(self, profiles: Mapping[str, str]) -> None:
        self._profiles = profiles
        self._opened: dict[str | None, tuple[Any, Any]] = {}
        self._lock = threading.Lock()

    def _open(self, bucket: str) -> tuple[Any, Any]:
        profile = self._profiles.get(bucket)
        with self._lock, aws_errors(f"s3://{bucket}"):
            if profile not in self._opened:
                session = boto3.Session(profile_name=profile)
                config = Config(retries={"mode": "standard"}, connect_timeout=10)
                if session.get_credentials() is None:  # public buckets still work
                    config = config.merge(Config(signature_version=UNSIGNED))
                self._opened[profile] = session, session.client("s3", config=config)
        session, client = self._opened[profile]
        if bucket in _NOT_ON_AWS and _is_aws(client):
            raise InvalidInput(
                f"s3://{bucket} belongs to {_NOT_ON_AWS[bucket]}, not to AWS: put its endpoint and keys in "
                f"an AWS profile and set CLOUDSTAC_S3_PROFILES={bucket}=PROFILE"
            )
        return session, client

    def client(self, bucket: str) -> Any:
        return self._open(bucket)[1]

    def gdal_access(self, bucket: str) -> tuple[dict[str, Any], dict[str, str]]:
        """Arguments for rasterio's AWSSession, and GDAL options, that reach what boto3 reaches."""
        session, client = self._open(bucket)
        credentials = session.get_credentials()
        arguments: dict[str, Any] = {"region_name": client.meta.region_name}
        arguments |= {"session": session} if credentials else {"aws_unsigned": True}
        if _is_aws(client):
            return arguments, {}
        # GDAL wants the endpoint without its scheme.
        protocol, _, host = client.meta.endpoint_url.partition("://")
        options = {"AWS_HTTPS": "YES" if protocol == "https" else "NO", "AWS_VIRTUAL_HOSTING": "FALSE"}
        return arguments | {"endpoint_url": host.rstrip("/")}, options


def _is_aws(client: Any) -> bool:
    return bool(client.meta.endpoint_url.endswith((".amazonaws.com", ".amazonaws.com.cn")))


def status_of(error: ClientError) -> int:
    return int(error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 500))


@contextmanager
def aws_errors(href: str, own: bool = False) -> Iterator[None]:
    """With `own`, the place is the operator's: whatever is wrong with it is no fault of an item."""
    try:
        yield
    except ClientError as error:
        translated = status_error(status_of(error), href)
        kind = Unavailable if own else type(translated)
        raise kind(f"{translated}: {error.response.get('Error', {}).get('Code')}") from None
    except BotoCoreError as error:
        raise Unavailable(f"cannot use {href}: {error}") from None
