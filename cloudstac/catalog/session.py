"""An HTTP session whose credentials go to one catalogue and nowhere else."""

from typing import Any
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter
from urllib3.util import Retry

from cloudstac.catalog.base import Credentials
from cloudstac.errors import Unavailable

# Every write that we make may be repeated safely, so all methods are retried.
RETRY = Retry(
    total=4,
    backoff_factor=0.25,
    backoff_jitter=0.25,
    status_forcelist=(408, 429, 500, 502, 503, 504),
    allowed_methods=None,
    raise_on_status=False,
    retry_after_max=15,
)
_SECRET_HEADERS = ("Authorization", "X-Amz-Security-Token", "X-Amz-Date")


class CatalogSession(requests.Session):
    def __init__(self, url: str, credentials: Credentials) -> None:
        super().__init__()
        self._origin, self._credentials = urlsplit(url)[:2], credentials
        self._aws: Any = None
        if credentials.token or credentials.sigv4:
            self.auth = self._authorise
        for scheme in ("http://", "https://"):
            self.mount(scheme, HTTPAdapter(max_retries=RETRY))

    def rebuild_auth(self, prepared_request: requests.PreparedRequest, response: requests.Response) -> None:
        for header in _SECRET_HEADERS:
            prepared_request.headers.pop(header, None)
        self._authorise(prepared_request)

    def _authorise(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if urlsplit(request.url or "")[:2] != self._origin:
            return request
        if self._credentials.token:
            request.headers["Authorization"] = f"Bearer {''.join(self._credentials.token.split())}"
        elif self._credentials.sigv4:
            import boto3
            from botocore.auth import SigV4Auth
            from botocore.awsrequest import AWSRequest

            self._aws = self._aws or boto3.Session()
            keys = self._aws.get_credentials()
            if keys is None or not self._aws.region_name:
                raise Unavailable("CLOUDSTAC_SIGV4 needs AWS credentials and a region, and there are none")
            signed = AWSRequest(request.method, request.url, data=request.body)
            SigV4Auth(keys.get_frozen_credentials(), self._credentials.sigv4, self._aws.region_name).add_auth(signed)
            request.headers.update(dict(signed.headers))
        return request
