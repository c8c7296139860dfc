"""Unpacking a provider's tar archive."""

import shutil
import tarfile
import zlib
from pathlib import Path, PurePosixPath

from cloudstac.errors import InvalidInput, Unavailable
from cloudstac.storage import hrefs
from cloudstac.storage.store import Storage

MAX_UNPACKED_BYTES = 8 * 2**30
MAX_MEMBERS = 1000


def is_archive(href: str) -> bool:
    return hrefs.name(href).lower().endswith((".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.bz"))


def unpack(href: str, folder: Path, storage: Storage) -> Path:
    """Extract plain files only, and return the innermost folder that holds all of them."""
    total = 0
    try:
        with storage.open(href) as file, tarfile.open(fileobj=file, mode="r|*", bufsize=2**16) as archive:
            for count, member in enumerate(archive, 1):
                total += member.size
                if count > MAX_MEMBERS or total > MAX_UNPACKED_BYTES:
                    limits = f"{MAX_MEMBERS} files or {MAX_UNPACKED_BYTES // 2**30} GiB"
                    raise InvalidInput(f"{href} unpacks to more than the limit of {limits}")
                name = PurePosixPath(member.name.replace("\\", "/"))
                if name.is_absolute() or ".." in name.parts or not (member.isfile() or member.isdir()):
                    raise InvalidInput(f"{href} holds {member.name!r}, a link or a path outside its folder")
                content = archive.extractfile(member)
                if content is not None and not name.name.startswith("._"):
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    with (folder / name).open("wb") as target:
                        shutil.copyfileobj(content, target, 2**16)
    except (tarfile.TarError, EOFError, zlib.error) as error:
        raise InvalidInput(f"{href} is truncated or is not a tar archive: {error}") from None
    except OSError as error:
        raise Unavailable(f"cannot unpack {href}: {error}") from None
    folder.mkdir(parents=True, exist_ok=True)
    while len(entries := list(folder.iterdir())) == 1 and entries[0].is_dir():
        folder = entries[0]
    return folder
