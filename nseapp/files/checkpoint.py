"""The finished simulations of a Monte Carlo run: a header line, then one line of JSON for each."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..settings import File, Settings
from ..settings.sources import with_files
from .disk import check_writable
from .runs import FORMAT, plain


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], settings: Settings) -> None:
        self.path = Path(path)
        check_writable(self.path)
        # Only keys that differ from their defaults count, so a new key breaks no old checkpoint.
        named = with_files(settings, lambda file: File(f"{file.path} {file.stamp}"))
        run = hashlib.sha256(json.dumps(plain(named), sort_keys=True).encode()).hexdigest()
        self._header = json.dumps({"format": FORMAT, "run": run})

    def read(self) -> dict[int, np.ndarray]:
        lines = self.path.read_text(errors="replace").splitlines() if self.path.exists() else []
        if lines and lines[0] != self._header:
            raise InputError(
                f"{self.path}: it holds simulations of other settings or files. "
                "Delete it to start again, or choose another output."
            )
        samples = {}
        for line in lines[1:]:
            with suppress(ValueError):  # A line that an interruption cut short.
                index, values = json.loads(line)
                samples[index] = np.array(values)
        return samples

    def add(self, index: int, values: np.ndarray) -> None:
        with self.path.open("a") as stream:
            header = "" if stream.tell() else self._header
            stream.write(f"{header}\n{json.dumps([index, values.tolist()])}")
