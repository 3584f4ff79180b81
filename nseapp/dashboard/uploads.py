"""One visitor's uploaded files."""

import tempfile
from pathlib import Path, PurePosixPath

from ..errors import InputError
from ..settings import File, limits


def bare_name(name: str) -> str:
    return PurePosixPath(name.replace("\\", "/")).name


class Uploads:
    """Files that arrive in chunks, kept under names of our own until the visit ends."""

    def __init__(self) -> None:
        self.files: dict[str, File] = {}
        self._folder: tempfile.TemporaryDirectory[str] | None = None  # Also goes at exit.
        self._count = self._bytes = 0

    def add(self, name: str, size: int, offset: int, data: bytes) -> File | None:
        """Take the next chunk. Returns the file once it is whole."""
        name = bare_name(name)
        if not name.isprintable() or not 0 < len(name) <= 200:
            raise InputError("this file's name cannot be shown. Rename it.")
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="nseapp-uploads-")
        part = Path(self._folder.name) / "incoming"
        if self._bytes + size > limits.UPLOAD_BYTES or self._count >= limits.UPLOAD_FILES:
            raise InputError(
                f"{name}: uploads are limited to {limits.UPLOAD_BYTES // 10**9} GB and "
                f"{limits.UPLOAD_FILES} files. For more, start `nseapp serve` on a run file."
            )
        try:
            with part.open("ab" if offset else "wb") as stream:
                if stream.tell() != offset or offset + len(data) > size:
                    raise InputError(f"{name}: the upload was interrupted. Upload it again.")
                stream.write(data)
        except OSError as error:
            raise InputError(f"{name}: the server cannot store it ({error.strerror}).") from None
        if offset + len(data) < size:
            return None
        self._count, self._bytes = self._count + 1, self._bytes + size
        path = part.rename(part.with_name(str(self._count)))
        self.files[name] = File(name, str(path), (size,), uploaded=True)
        return self.files[name]

    def delete(self) -> None:
        if self._folder:
            self._folder.cleanup()
