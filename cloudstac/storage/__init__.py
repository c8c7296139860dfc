"""Files on disk, over HTTP and on S3, behind one guarded door."""

from cloudstac.storage.store import Storage

__all__ = ["Storage"]
