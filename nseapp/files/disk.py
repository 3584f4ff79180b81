"""Finding, opening and writing files, with plain messages when that fails."""

import io
import os
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from xopen import xopen

from ..settings import SPECTRA, File, limits
from ..settings.sources import Source
from ..support.errors import InputError, suggest
from ..support.interruption import Stale

FITS, NPY = b"SIMPLE  =", b"\x93NUMPY"
# How files start that people keep maps and tables in, and that are not read.
_FOREIGN = {
    b"\x89HDF": "an HDF5 file",
    b"CDF": "a NetCDF file",
    b"\x80": "a Python pickle",
    b"SR\0": "an IDL save file",
    b"MATLAB": "a MATLAB file",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"%PDF": "a PDF document",
}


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


@contextmanager
def opened(file: File) -> Iterator[Any]:
    """The file's bytes, unpacked if it is compressed."""
    if file.path is None:
        raise InputError("the file has not been loaded. Load it first.")
    try:
        # A stream that is opened by its number has no name, so xopen goes by its contents alone.
        with open(os.open(file.path, os.O_RDONLY), "rb") as stream:
            if not stream.peek(4).startswith(b"PK\x03\x04"):
                yield xopen(stream, "rb", threads=0)
            elif len(names := (archive := zipfile.ZipFile(stream)).namelist()) == 1:
                yield archive.open(names[0])
            else:
                raise InputError(
                    f"it is a zip archive of {len(names)} files, as .npz and .xlsx files are too. "
                    "Save the one that is wanted by itself, as FITS, .npy or text."
                )
    except (InputError, MemoryError, Stale):
        raise
    except Exception as error:  # Libraries meet a damaged file with exceptions of many kinds.
        cause = getattr(error, "strerror", None) or "it is damaged or cut off"
        raise InputError(f"the file cannot be read ({cause}). Fetch it again.") from None


def starts_with(file: File, mark: bytes) -> bool:
    with opened(file) as stream:
        return stream.read(len(mark)) == mark


def refuse_foreign(file: File) -> None:
    """Name a format that is known, and is not read."""
    with opened(file) as stream:
        start = stream.read(max(map(len, _FOREIGN)))
    for mark, name in _FOREIGN.items():
        if start.startswith(mark):
            raise InputError(f"it is {name}, which is not read. Save it as FITS, or as text.")


def check_unpacked_size(file: File, limit: int) -> None:
    with opened(file) as stream:
        stream.seek(limit)
        check_size(limit + len(stream.read(1)), limit)


def check_has_wcs(shape: tuple[int, ...]) -> None:
    """Refuse an array of too many rows to be some maps, or the columns of a table."""
    if len(shape) > 2 or (len(shape) == 2 and min(shape) > limits.SPLITS):
        raise InputError(
            f"it is an image of shape {shape} with no WCS, so its pixels have no places on the "
            "sky. Save it as FITS with its WCS, as pixell's write_map does."
        )


def read_npy(file: File, limit: int) -> np.ndarray | None:
    """The real array in a .npy file, or None if it is no such file. Nothing is unpickled."""
    if not starts_with(file, NPY):
        return None
    check_unpacked_size(file, limit)
    with opened(file) as stream:
        try:
            array = np.load(stream, allow_pickle=False)
        except (ValueError, MemoryError):
            raise InputError("it is cut off, or holds no plain array. Save it again.") from None
    check_has_wcs(array.shape)
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise InputError(f"it holds {array.dtype} of shape {array.shape}. Save a real array.")
    return as_floats(array)


def size_limit(source: Source) -> int:
    """The most bytes that a map's file may hold, unpacked."""
    return limits.UPLOAD_BYTES if source.uploaded else limits.MAP_BYTES


def nside_limit(source: Source) -> int:
    return limits.UPLOAD_NSIDE if source.uploaded else limits.NSIDE


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"unpacked, it is over the limit of {limit / 1e6:,.0f} MB. Check that it is the right "
            "file, or write only the columns and the resolution that are needed."
        )


def as_floats(values: np.ndarray) -> np.ndarray:
    """A copy in this machine's byte order, in single precision unless that would lose digits."""
    return values.astype(np.result_type(values.dtype.newbyteorder("="), np.float32))


def read_text(file: File) -> str:
    """UTF-8, with or without a byte-order mark."""
    refuse_foreign(file)
    check_unpacked_size(file, limits.TEXT_BYTES)
    with opened(file) as stream, suppress(UnicodeDecodeError):
        # UTF-16 with no mark passes for UTF-8, with a zero after each letter.
        if "\0" not in (text := io.TextIOWrapper(stream, "utf-8-sig").read()):
            return text
    raise InputError('it is not UTF-8 text. Save it as UTF-8, which Excel calls "CSV UTF-8".')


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
