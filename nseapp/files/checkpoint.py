"""The finished simulations of a Monte Carlo run: a header line, then one line for each.

The header is JSON. A simulation's line is its JSON, after the checksum of that.
"""

import hashlib
import json
import logging
import os
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from .._version import __version__
from ..errors import InputError
from ..settings import File, Settings
from ..settings.sources import with_files
from .disk import check_writable
from .runs import FORMAT, plain

_START_AGAIN = "Delete it to start again, or choose another output."


def _checksum(record: str) -> str:
    return f"{zlib.crc32(record.encode()):08x}"


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], settings: Settings) -> None:
        self.path = Path(path)
        check_writable(self.path)
        named = with_files(settings, lambda file: File(f"{file.path} {file.stamp}"))
        run = hashlib.sha256(json.dumps(plain(named), sort_keys=True).encode()).hexdigest()
        self._header = {"format": FORMAT, "version": __version__, "run": run}
        self._is_begun = False

    def _check_header(self, line: str) -> None:
        header = None
        with suppress(ValueError, RecursionError):
            header = json.loads(line)
        if not isinstance(header, dict) or "run" not in header:
            raise InputError(f"{self.path}: it is damaged, or is no checkpoint. {_START_AGAIN}")
        if (version := header.get("version", "1.1.0 or earlier")) != __version__:
            raise InputError(
                f"{self.path}: it holds simulations by nseapp {str(version)[:40]}, and this is "
                f"version {__version__}, whose numbers may differ. Finish it with that version, "
                "or delete it to start again."
            )
        if header != self._header:
            raise InputError(
                f"{self.path}: it holds simulations of other settings or files. {_START_AGAIN}"
            )

    def read(self) -> dict[int, np.ndarray]:
        """Each simulation by its number. A damaged one is left out, and so will be made again."""
        try:
            text = self.path.read_text(errors="replace") if self.path.exists() else ""
        except OSError as error:
            raise InputError(
                f"{self.path}: it cannot be read ({error.strerror}). {_START_AGAIN}"
            ) from None
        if json.dumps(self._header).startswith(text):  # It is new, or its disk was full at once.
            return {}
        header, *lines = text.split("\n")
        self._check_header(header)
        self._is_begun = True
        samples = {}
        for line in lines:
            checksum, _, record = line.partition(" ")
            if record and checksum == _checksum(record):
                index, values = json.loads(record)
                samples[index] = np.array(values)
        if damaged := sum(map(bool, lines)) - len(samples):
            logging.getLogger("nseapp").warning(
                f"{self.path}: {damaged} of its lines are damaged or cut off. Any sky that they "
                "held is simulated again."
            )
        return samples

    def add(self, index: int, values: np.ndarray) -> None:
        """Keep one simulation. Call `read` first, or the file is begun anew."""
        if not self._is_begun:
            self._write("w", json.dumps(self._header))
            self._is_begun = True
        record = json.dumps([index, values.tolist()])
        self._write("a", f"\n{_checksum(record)} {record}")

    def _write(self, mode: str, text: str) -> None:
        try:
            with self.path.open(mode) as stream:
                stream.write(text)
        except OSError as error:
            raise InputError(
                f"{self.path}: it cannot be written ({error.strerror}). Free some space, and run "
                "the same command again to resume."
            ) from None
