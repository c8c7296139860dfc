"""The folders inside a folder, on disk or on S3."""

import os

from cloudstac.storage import hrefs
from cloudstac.storage.store import Storage, local_errors


def subfolders(folder: str, storage: Storage) -> list[str]:
    storage.access.check(folder)
    if hrefs.is_local(folder):
        with local_errors(folder), os.scandir(hrefs.absolute(folder)) as entries:
            return sorted(entry.path for entry in entries if entry.is_dir())
    if hrefs.scheme(folder) != "s3":
        return []
    from cloudstac.storage.s3 import aws_errors

    bucket, prefix = hrefs.bucket_and_key(folder.rstrip("/") + "/")
    payer = {"RequestPayer": "requester"} if storage.pays_for(folder) else {}
    with aws_errors(folder):
        lister = storage.s3.client(bucket).get_paginator("list_objects_v2")
        pages = lister.paginate(Bucket=bucket, Prefix=prefix, Delimiter="/", **payer)
        return [f"s3://{bucket}/{entry['Prefix'][:-1]}" for page in pages for entry in page.get("CommonPrefixes", [])]
