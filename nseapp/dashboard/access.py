"""What one visitor may load: the presets, the run being served, and their own uploads.

No name that comes from a visitor is ever used as a path. It is only looked up here.
"""

import tempfile
from pathlib import Path, PurePosixPath

from ..errors import InputError
from ..files.runs import PRESETS, load_run, preset
from ..settings import File, Settings, limits
from ..settings.sources import files_of, with_files


def _bare(name: str) -> str:
    return PurePosixPath(name.replace("\\", "/")).name


class Uploads:
    """Files that arrive in chunks, kept under names of our own until the visit ends."""

    def __init__(self) -> None:
        self.files: dict[str, File] = {}
        self._folder: tempfile.TemporaryDirectory[str] | None = None  # Also goes at exit.
        self._count = self._bytes = 0

    def add(self, name: str, size: int, offset: int, data: bytes) -> File | None:
        """Take the next chunk. Returns the file once it is whole."""
        name = _bare(name)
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


class Access:
    def __init__(self, run: str) -> None:
        self.home = run if run in PRESETS else Path(run).name
        self.scenarios = {self.home: load_run(run)}
        self.scenarios |= {name: preset(name) for name in PRESETS if name != self.home}
        self.uploads = Uploads()
        self._served = files_of(self.scenarios[self.home])

    @property
    def files(self) -> dict[str, File]:
        return {file.name: file for file in self._served} | self.uploads.files

    def _find(self, file: File) -> File:
        known = {served.path: served for served in self._served} | self.files
        found = (
            file if file.path else known.get(file.name) or self.uploads.files.get(_bare(file.name))
        )
        if found is None:
            raise InputError(f"{file}: this file has not been uploaded. Add it under Experiments.")
        return found

    def admit(self, settings: Settings) -> Settings:
        """A visitor's settings, with their files found among those that they may use."""
        pixels, served = (
            sum(12 * (e.nside or 0) ** 2 for e in run.experiments if not e.map)
            for run in (settings, self.scenarios[self.home])
        )
        if pixels > max(limits.SIMULATED_PIXELS, served):
            raise InputError(
                f"the dashboard simulates at most {limits.SIMULATED_PIXELS:,} pixels, which is two "
                "maps at nside 2048. Lower 'nside', or use `nseapp run`."
            )
        return with_files(settings, self._find)
