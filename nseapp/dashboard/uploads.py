"""One browser's uploaded files. They outlast a reload, a break and a restart of the server."""

import hashlib
import json
import os
import re
import secrets
import shutil
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from ..files.disk import atomic
from ..settings import File, limits
from ..support.errors import InputError

COOKIE = "nseapp_browser"  # page.js sets it. It is never part of an address.


def relative_name(name: str) -> str:
    """A file's name with its folders, as in v/map.fits. It is only ever a label."""
    return "/".join(part for part in re.split(r"[/\\]", name) if part not in ("", ".", ".."))


def _store() -> Path:
    return Path(tempfile.gettempdir()) / f"nseapp-uploads-{os.getuid()}"


def _is_private(folder: Path) -> bool:
    with suppress(OSError):
        found = folder.lstat()
        return found.st_uid == os.getuid() and found.st_mode & 0o170077 == stat.S_IFDIR
    return False


def _bytes_in(folder: Path, pattern: str) -> int:
    total = 0
    for path in folder.glob(pattern):
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def sweep() -> None:
    """Delete the files of browsers that have been away too long."""
    for folder in _store().iterdir() if _is_private(_store()) else ():
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > limits.UPLOAD_SECONDS:
                shutil.rmtree(folder)


class Uploads:
    """Files that arrive in chunks, kept under names of our own in the folder of a `secret`."""

    def __init__(self, secret: str = "") -> None:
        self.secret = secret if re.fullmatch("[0-9a-f]{32}", secret) else secrets.token_hex(16)
        self._folder = _store() / hashlib.sha256(self.secret.encode()).hexdigest()
        self._incoming = self._folder / f"{secrets.token_hex(8)}.part"
        self._next = "", 0, 0  # The name, size and offset of the chunk that is due.

    def _index(self) -> list[list]:
        """The name, the stored name and the size of each, oldest first."""
        with suppress(OSError, ValueError):
            return (
                json.loads((self._folder / "index").read_bytes()) if _is_private(_store()) else []
            )
        return []

    @property
    def files(self) -> dict[str, File]:
        return {
            name: File(name, str(self._folder / stored), (size,), uploaded=True)
            for name, stored, size in self._index()
        }

    def _make_room(self, name: str, size: int) -> None:
        for folder in (_store(), self._folder):
            folder.mkdir(0o700, exist_ok=True)
            if not _is_private(folder):
                raise InputError(
                    f"{name}: the server's folder for uploads is not private. Set TMPDIR."
                )
        self._incoming.unlink(missing_ok=True)
        own = _bytes_in(self._folder, "*.*")
        if own + size > limits.UPLOAD_BYTES or len(self._index()) >= limits.UPLOAD_FILES:
            raise InputError(
                f"{name}: uploads are limited to {limits.UPLOAD_BYTES // 10**9} GB and "
                f"{limits.UPLOAD_FILES} files. Delete yours, or start `nseapp serve` on a run file."
            )
        if _bytes_in(_store(), "*/*.*") + size > limits.ALL_UPLOAD_BYTES:
            raise InputError(f"{name}: the server's room for uploads is full. Try again later.")
        with self._incoming.open("wb") as stream:
            stream.truncate(size)  # So that it counts towards the limits from now on.

    def add(self, name: str, size: int, offset: int, data: bytes) -> File | None:
        """Take the next chunk. Returns the file once it is whole."""
        name = relative_name(name)
        if not name.isprintable() or not 0 < len(name) <= 200:
            raise InputError("this file's name cannot be shown. Rename it.")
        try:
            if not offset:
                self._make_room(name, size)
                self._next = name, size, 0
            if self._next != (name, size, offset) or offset + len(data) > size:
                raise InputError(f"{name}: the upload was interrupted. Upload it again.")
            with self._incoming.open("r+b") as stream:
                stream.seek(offset)
                stream.write(data)
            self._next = name, size, offset + len(data)
            if offset + len(data) < size:
                return None
            path = self._incoming.rename(self._folder / f"{secrets.token_hex(8)}.data")
            self._replace(name, [[name, path.name, size]])
        except OSError as error:
            raise InputError(f"{name}: the server cannot store it ({error.strerror}).") from None
        return self.files[name]

    def _replace(self, name: str, entries: list[list]) -> None:
        """Put `entries` in the index, and delete any earlier file of this `name`."""
        index = self._index()
        with atomic(self._folder / "index") as scratch:
            scratch.write_text(json.dumps([entry for entry in index if entry[0] != name] + entries))
        for other, stored, _ in index:
            if other == name:
                (self._folder / stored).unlink(missing_ok=True)

    def remove(self, name: str) -> None:
        if name in self.files:
            self._replace(name, [])

    def keep(self) -> None:
        """Start their time again."""
        with suppress(OSError):
            os.utime(self._folder)

    def close(self) -> None:
        with suppress(OSError):
            self._incoming.unlink()
        self.keep()

    def delete(self) -> None:
        if _is_private(_store()):
            shutil.rmtree(self._folder, ignore_errors=True)
