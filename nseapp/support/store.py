"""The server's cache on disk, which spares a second start what was dear to make.

Nothing is read or written until `open_store` is called, and nothing is written outside `keeping`.
Whatever goes wrong with an entry, it is simply made again.
"""

import errno
import hashlib
import os
import pickle
import shutil
import tempfile
import threading
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from contextvars import ContextVar
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import platformdirs

from .context import called_with
from .errors import InputError

T = TypeVar("T")

SIZE_VARIABLE = "NSEAPP_DISK_CACHE_MB"
_USUAL_MEGABYTES = 4000
_LIBRARIES = "numpy", "scipy", "numba", "ducc0", "healpy", "astropy", "pillow", "colorcet"
_SPARE_BYTES = 10**9  # It leaves this much of the disk free, for uploads and for other programs.
# The folder is measured again after this share of the limit, since other servers write there too.
_ALLOWANCE = 0.02

_is_keeping = ContextVar("is_keeping", default=False)


def code_stamp() -> str:
    """A name for the package's code and data, and for the libraries that compute with them."""
    package = Path(__file__).parents[1]
    stamp = hashlib.sha256(repr([metadata.version(name) for name in _LIBRARIES]).encode())
    for path in sorted(package.rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            stamp.update(path.read_bytes())
    return stamp.hexdigest()


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)


class Store:
    """A folder of at most `limit` bytes. The entries that were used least recently go first."""

    def __init__(self, folder: Path, limit: float, stamp: str) -> None:
        self.folder = folder
        self.limit = limit
        self._stamp = stamp
        self._lock = threading.Lock()
        self._allowance = 0.0  # What may be written before the folder is measured again.
        self._offered = 0  # The bytes that this process has had to keep.
        self._has_failed = False

    @property
    def has_kept_all(self) -> bool:
        """Whether all that this process has written can still be there."""
        return not self._has_failed and self._offered <= (1 - _ALLOWANCE) * self.limit

    def _path(self, key: Hashable) -> Path:
        return self.folder / hashlib.sha256(repr((self._stamp, key)).encode()).hexdigest()

    def __contains__(self, key: Hashable) -> bool:
        return os.path.exists(self._path(key))

    def read(self, key: Hashable) -> Any:
        """The entry, or None if it is missing or damaged."""
        path = self._path(key)
        with suppress(OSError), open(path, "rb") as stream:
            checksum = stream.read(4)
            data = stream.read()
            if data and _checksum(data) == checksum:
                with suppress(OSError):
                    os.utime(path)
                return pickle.loads(data)
            path.unlink()
        return None

    def write(self, key: Hashable, value: object) -> None:
        """Keep a value, if there is room. It appears whole or not at all."""
        data = pickle.dumps(value, protocol=5)
        with self._lock:
            self._offered += len(data)
            try:
                self._write(self._path(key), data)
            except OSError:
                self._has_failed = True

    def _write(self, path: Path, data: bytes) -> None:
        self._make_room(len(data) + 4)
        handle, scratch = tempfile.mkstemp(dir=self.folder)
        try:
            with open(handle, "wb") as stream:
                stream.write(_checksum(data))
                stream.write(data)
            os.replace(scratch, path)
        finally:
            Path(scratch).unlink(missing_ok=True)

    def _make_room(self, size: int) -> None:
        if size > self.limit / 2 or shutil.disk_usage(self.folder).free < size + _SPARE_BYTES:
            raise OSError(errno.ENOSPC, "no room")
        if size > self._allowance:
            self._allowance = size + _ALLOWANCE * self.limit
            self.trim(self.limit - self._allowance)
        self._allowance -= size

    def trim(self, size: float) -> int:
        """Delete the oldest files until at most `size` bytes are left, and say how many are."""
        files = []
        for path in self.folder.iterdir():
            with suppress(OSError):
                status = path.stat()
                files.append((status.st_mtime, status.st_size, path))
        total = sum(length for _, length, _ in files)
        for _, length, path in sorted(files):
            if total > size:
                path.unlink(missing_ok=True)
                total -= length
        return total


_store: Store | None = None


def the_store() -> Store | None:
    """This process's, if it has opened one."""
    return _store


def open_store() -> Store | None:
    """Use the user's cache folder from now on, unless the environment switches that off."""
    global _store
    megabytes = os.environ.get(SIZE_VARIABLE) or str(_USUAL_MEGABYTES)
    if not megabytes.isdecimal():
        raise InputError(f"{SIZE_VARIABLE} is '{megabytes}'. Give a whole number of MB, or 0.")
    if _store or not int(megabytes):
        return _store
    folder = Path(platformdirs.user_cache_dir("nseapp")) / "stages"
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        # Reading an entry can run code, so nobody else may be able to write one.
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            _store = Store(folder, int(megabytes) * 10**6, code_stamp())
            _store.trim(_store.limit)
    return _store


def keeping(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function, and keep on disk what its stages make. None of it may come from uploads."""
    return called_with(_is_keeping, True, function, *arguments)


def passing(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function, and keep nothing of it on disk, even within `keeping`."""
    return called_with(_is_keeping, False, function, *arguments)


def stored(key: Hashable, compute: Callable[[], T]) -> T:
    """The store's entry under `key`, or else what `compute` gives."""
    if not _store:
        return compute()
    if (value := _store.read(key)) is None:
        value = compute()
        if _is_keeping.get():
            _store.write(key, value)
    return value
