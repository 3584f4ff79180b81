"""The finished simulations of a Monte Carlo run: a header line, then one line for each.

The header is JSON. A simulation's line is its JSON, after a checksum of that and of the header. So
a line that another run has slipped in does not count, and no lock is needed.
"""

import hashlib
import json
import os
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from .._version import __version__
from ..settings import File, Settings
from ..settings.sources import with_files
from ..support.errors import InputError, blame, warn
from .disk import check_writable, opened
from .runs import format_run

_START_AGAIN = "Delete it to start again, or choose another output."


@cache
def _by_contents(file: File) -> File:
    """A run goes on after its files were copied or moved, but not after one has changed."""
    with blame(file), opened(file) as stream:
        return File(hashlib.file_digest(stream, "sha256").hexdigest())


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], settings: Settings) -> None:
        self.path = Path(path)
        check_writable(self.path)
        run = hashlib.sha256(format_run(with_files(settings, _by_contents)).encode()).hexdigest()
        self._header = json.dumps({"version": __version__, "run": run})

    def _checksum(self, record: str) -> str:
        return f"{zlib.crc32((self._header + record).encode()):08x}"

    def _check_header(self, line: str) -> None:
        header = None
        with suppress(ValueError, RecursionError):
            header = json.loads(line)
        if not isinstance(header, dict) or "run" not in header:
            raise InputError(f"{self.path}: it is damaged, or is no checkpoint. {_START_AGAIN}")
        if header.get("version") != __version__:
            raise InputError(
                f"{self.path}: it holds simulations by another version of nseapp "
                f"({str(header.get('version'))[:40]}), whose numbers may differ from those of "
                f"{__version__}. Finish it with that version, or delete it to start again."
            )
        if line != self._header:
            raise InputError(
                f"{self.path}: it holds simulations of other settings or files. {_START_AGAIN}"
            )

    def _is_begun(self, first_line: str) -> bool:
        """It is not if it is new, or if its disk was full at once. Another run's is refused."""
        if first_line != self._header and self._header.startswith(first_line):
            return False
        self._check_header(first_line.removesuffix("\n"))
        return True

    def _contents(self) -> tuple[dict[int, np.ndarray], int]:
        """Each simulation by its number, and how many lines are damaged."""
        try:
            text = self.path.read_text(errors="replace") if self.path.exists() else ""
        except OSError as error:
            raise InputError(
                f"{self.path}: it cannot be read ({error.strerror}). {_START_AGAIN}"
            ) from None
        header, *lines = text.splitlines(keepends=True) or [""]
        samples = {}
        damaged = 0
        for line in lines if self._is_begun(header) else ():
            checksum, _, record = line.removesuffix("\n").partition(" ")
            if checksum == self._checksum(record):
                index, values = json.loads(record)
                samples[index] = np.array(values)
            elif line.strip():
                damaged += 1
        return samples, damaged

    def read(self) -> dict[int, np.ndarray]:
        """Each simulation by its number. A damaged one is left out, and so will be made again."""
        samples, damaged = self._contents()
        if damaged:
            message = (
                f"{self.path}: {damaged} of its lines are damaged or cut off. Any sky that they "
                "held is simulated again."
            )
            warn([message])
        return samples

    def add(self, index: int, values: np.ndarray) -> None:
        """Keep one simulation, unless another run has taken the file in the meantime."""
        record = json.dumps([index, values.tolist()])
        try:
            with self.path.open("a+", errors="replace") as stream:
                stream.seek(0)
                start = stream.readline()
                header = "" if self._is_begun(start) else self._header.removeprefix(start)
                stream.write(f"{header}\n{self._checksum(record)} {record}")
        except OSError as error:
            raise InputError(
                f"{self.path}: it cannot be written ({error.strerror}). Free some space, and run "
                "the same command again to resume."
            ) from None

    def discard(self, count: int) -> None:
        """Delete it, unless it holds skies beyond the first `count`, or is another run's by now."""
        with suppress(InputError):
            if all(index < count for index in self._contents()[0]):
                self.path.unlink(missing_ok=True)
