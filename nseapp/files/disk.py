"""Finding, opening and writing files, with plain messages when that fails."""

import bz2
import codecs
import gzip
import lzma
import math
import os
import shutil
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..settings import SPECTRA, File, limits


def absolute(path: str | os.PathLike[str]) -> Path:
    """Where the system would look: `..` leaves a linked folder by its real parent.

    Links after the last `..` keep their names, which may hold on other machines too.
    """
    parts = Path(path).absolute().parts
    up = max((i + 1 for i, part in enumerate(parts) if part == ".."), default=1)
    return Path(os.path.realpath(Path(*parts[:up])), *parts[up:])


def locate(file: File, folder: Path = Path()) -> File:
    """Find a file relative to `folder`, and stamp it so that an edit or a swap is noticed."""
    if file.was_array:
        raise InputError(
            f"{file}: this was an array, of which a result records only the digest. Put the array "
            "back with Experiment.replace or Settings.replace."
        )
    path = Path(file.path or absolute(folder / os.path.expanduser(file.name)))
    if "\\" in file.name and not file.path and not os.path.exists(path):
        path = Path(str(path).replace("\\", "/"))
    if not os.path.isfile(path):
        hint = "Check its name and folder; a name in a run file is relative to that file."
        if "." not in file.name and (known := suggest(file.name, SPECTRA)).startswith("Did"):
            hint = known
        raise InputError(f"{file}: there is no such file. {hint}")
    status = path.stat()
    # A copy may keep the size and the date of what it replaces, but not the time of its own change.
    stamp = status.st_ino, status.st_ctime_ns, status.st_mtime_ns, status.st_size
    return File(file.name, str(path), stamp)


def _only_member(stream: Any) -> Any:
    archive = zipfile.ZipFile(stream)
    if len(names := archive.namelist()) != 1:
        raise InputError(
            f"it is an archive of {len(names)} files. Unpack it, and name the one wanted."
        )
    return archive.open(names[0])


_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
    b"PK\x03\x04": _only_member,
}


def starts_with(file: File, mark: bytes) -> bool:
    with opened(file) as stream:
        return stream.read(len(mark)) == mark


def read_npy(file: File, limit: int) -> np.ndarray | None:
    """The real array in a .npy file, or None if it is no such file. Nothing is unpickled."""
    if not starts_with(file, b"\x93NUMPY"):
        return None
    with opened(file) as stream:
        try:
            first = np.lib.format.read_magic(stream) == (1, 0)
            header = (
                np.lib.format.read_array_header_1_0
                if first
                else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = header(stream)
            if dtype.kind not in "biuf" or len(shape) not in (1, 2):
                raise InputError(
                    f"it holds {dtype} of shape {shape}. Save a plain 1-D or 2-D real array."
                )
            check_size(math.prod(shape) * dtype.itemsize, limit)
            stream.seek(0)
            return as_floats(np.lib.format.read_array(stream, allow_pickle=False))
        except InputError:
            raise
        except (ValueError, SyntaxError, tokenize.TokenError):
            raise InputError("the .npy file is cut off or damaged. Save it again.") from None


def size_limit(file: File) -> int:
    """The most bytes that a map's file may hold, unpacked."""
    return limits.UPLOAD_BYTES if file.uploaded else limits.MAP_BYTES


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"it holds {size / 1e6:,.0f} MB unpacked, over the limit of {limit / 1e6:,.0f} MB. "
            "Write only the columns that are needed, or a lower resolution."
        )


def as_floats(values: np.ndarray) -> np.ndarray:
    """A copy in this machine's byte order, in single precision unless that would lose digits."""
    return values.astype(np.result_type(values.dtype.newbyteorder("="), np.float32))


@contextmanager
def opened(file: File) -> Iterator[Any]:
    """The file's bytes, unpacked if it is compressed."""
    if file.path is None:
        raise InputError("the file has not been loaded. Load it first.")
    try:
        with open(file.path, "rb") as stream:
            start = stream.read(6)
            stream.seek(0)
            yield next(
                (how(stream) for mark, how in _PACKED.items() if start.startswith(mark)), stream
            )
    except (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError("the compressed file is cut off or damaged. Fetch it again.") from None
    except OSError as error:
        cause = error.strerror or "it is damaged"
        raise InputError(
            f"the file cannot be read ({cause}). Check it, or fetch it again."
        ) from None


def read_text(file: File, strict: bool = False) -> str:
    """Text in UTF-8, 16 or 32. Unless `strict`, other bytes are let through, as in comments."""
    with opened(file) as stream:
        data = stream.read(limits.TEXT_BYTES + 1)
    if len(data) > limits.TEXT_BYTES:
        raise InputError(
            f"the file is over the limit of {limits.TEXT_BYTES // 10**6} MB for text. "
            "Check that it is the right one."
        )
    return decoded(data, strict)


def decoded(data: bytes, strict: bool = False) -> str:
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding, "strict" if strict else "replace")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def check_writable(path: str | Path) -> None:
    """Fail now, not after a long computation."""
    folder = Path(path).absolute().parent
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder. Give the name of a file.")
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(
            f"{path}: its folder is missing or read-only. Create it, or choose another."
        )


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path`, and its permissions, once it is written."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            yield Path(path)  # A pipe or a device must be written to, never replaced.
            return
        with TemporaryDirectory(prefix=".nseapp-", dir=target.parent) as folder:
            scratch = Path(folder) / Path(path).name
            yield scratch
            with open(scratch, "rb+") as stream:
                os.fsync(stream.fileno())
            if target.exists():
                with suppress(PermissionError):  # Only a member of its group may keep that.
                    os.chown(scratch, -1, target.stat().st_gid)
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"{path}: it cannot be written ({error.strerror}). Free some space or choose another."
        ) from None
