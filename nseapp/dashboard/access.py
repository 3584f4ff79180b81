"""What one visitor may load: the presets, the run being served, and their own uploads.

No name that comes from a visitor is ever used as a path. It is only looked up here.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from ..files.archives import ARCHIVES, is_fetched
from ..files.disk import locate
from ..files.runs import PRESETS, load_run, plain, preset, run_text, tables_of
from ..settings import Array, Experiment, File, Settings, limits
from ..settings.sources import Source, files_of, with_files
from ..support.errors import InputError
from . import budget
from .estimators import with_estimator
from .uploads import Uploads, relative_name

_last_read: dict[str, Settings] = {}


class MissingFiles(InputError):
    """Settings name files that the visitor does not have."""


class Claim:
    """Room in memory, for as long as this is held."""


def served_run(run: str) -> tuple[Settings, str]:
    """The server's run as it is now, or else as it was last read, and what is wrong with it."""
    try:
        _last_read[run] = load_run(run)
    except InputError as error:
        if run in _last_read:
            return _last_read[run], f"{error} It is shown as the server last read it."
        return preset("quick"), f"{error} The preset 'quick' stands in for it."
    return _last_read[run], ""


def _restamped(file: File) -> File:
    """A served file as it is now. One that is gone stays as it was."""
    with suppress(InputError):
        return locate(file)
    return file


def _closest(name: str, uploads: Iterable[str]) -> str | None:
    """The one upload whose path ends as `name` does. v/map.fits is never w/map.fits."""
    wanted = relative_name(name).split("/")[::-1]
    ranks = {}
    for upload in uploads:
        parts = upload.split("/")[::-1]
        shared = len(list(takewhile(bool, map(str.__eq__, wanted, parts))))
        if shared >= min(len(wanted), len(parts), 2):
            ranks[upload] = shared, -len(parts)
    best = [upload for upload, rank in ranks.items() if rank == max(ranks.values())]
    return best[0] if len(best) == 1 else None


def _simulated_pixels(settings: Settings) -> int:
    simulated = [e for e in settings.experiments if e.nside and not e.source]
    return sum(e.temperature.simulated_on.size * (2 if e.polarisation else 1) for e in simulated)


class Access:
    def __init__(self, run: str | Settings, secret: str = "") -> None:
        self._run = run
        self.home = Path(run).name if isinstance(run, str) else "your settings"
        home, self.problem = served_run(run) if isinstance(run, str) else (run, "")
        self.scenarios = {self.home: home}
        self.scenarios |= {name: preset(name) for name in PRESETS if name != self.home}
        self.scenarios |= {name: load_run(name) for name in ARCHIVES if is_fetched(name)}
        self.uploads = Uploads(secret)
        self._served = files_of(tuple(self.scenarios.values()))
        # Links and forms call an array by a name, as they do a file.
        self.arrays = {plain(array): array for array in files_of(home, Array)}

    def run_file(self) -> dict[str, Any]:
        """The tables of the served run file as they are written, if there is a sound one."""
        if self.problem or not isinstance(self._run, str):
            return {}
        return tables_of(run_text(locate(File(self._run))))

    def opening(self, scenario: str, estimator: str) -> Settings:
        """A preset takes one of the sidebar's estimators. A run file has its own."""
        settings = self.admit(self.scenarios[scenario])
        return with_estimator(settings, estimator, settings) if scenario in PRESETS else settings

    def is_scenario(self, settings: Settings, any_opening: bool = False) -> bool:
        """Whether they have a scenario's maps, sky and windows, and so no uploads."""
        same = ["experiments", "spectrum", "prior", "seed", "r", "lensing", "bands", "window"]
        same += [] if any_opening else ["opening"]
        return any(
            all(getattr(settings, key) == getattr(scenario, key) for key in same)
            for scenario in self.scenarios.values()
        )

    @property
    def files(self) -> dict[str, File]:
        return {file.name: file for file in self._served} | self.uploads.files

    def look_again(self) -> None:
        """Notice served files that have changed on disk."""
        if (now := [_restamped(file) for file in self._served]) != self._served:
            self._served = now
            self.scenarios = {k: with_files(v, _restamped) for k, v in self.scenarios.items()}

    def _sources(self, value: object) -> dict[File, Source | None]:
        """What each file that some settings name is, for this visitor and at this moment."""
        if not (wanted := files_of(value)):
            return {}
        uploads = self.uploads.files
        served = {name: file for file in self._served for name in (file.name, file.path)}
        named = served | uploads | self.arrays
        sources = {}
        for file in wanted:
            is_served = file.path and not file.uploaded and file.name not in uploads
            source = named.get(file.path if is_served else file.name)
            sources[file] = source or uploads.get(_closest(file.name, uploads) or "")
        # An upload that two different names would share is neither of them.
        names: dict[Source | None, set[str]] = {}
        for file, source in sources.items():
            names.setdefault(source, set()).add(relative_name(file.name))
        shared = {s for s, own in names.items() if s in uploads.values() and len(own) > 1}
        return {
            file: None if source in shared and str(source) != file.name else source
            for file, source in sources.items()
        }

    def missing(self, value: object) -> list[str]:
        """The files that settings, or a part of them, name and the visitor does not have."""
        return [file.name for file, source in self._sources(value).items() if source is None]

    def is_current(self, settings: Settings) -> bool:
        """Whether none of their files has been replaced or deleted."""
        return all(file == source for file, source in self._sources(settings).items())

    def admit(self, settings: Settings) -> Settings:
        """A visitor's settings, with their files found among those that they may use."""
        served = max(map(_simulated_pixels, self.scenarios.values()))
        if _simulated_pixels(settings) > max(limits.SIMULATED_PIXELS, served):
            raise InputError(
                f"the dashboard simulates at most {limits.SIMULATED_PIXELS:,} pixels, which is two "
                "maps at nside 2048. Lower 'nside', or use `nseapp run`."
            )
        return self.found(settings)

    def found(self, settings: Settings) -> Settings:
        """Settings with their files as they are now. `admit` also limits their size."""
        sources = self._sources(settings)

        def source_of(file: File) -> Source:
            if source := sources[file]:
                return source
            raise MissingFiles(
                f"{file}: this file has not been uploaded. Add it under Experiments."
            )

        return with_files(settings, source_of)

    def without(self, settings: Settings, lost: list[Experiment], scenario: str) -> Settings:
        """What can be shown of settings while the `lost` experiments are on hold.

        A spectrum that is missing, and experiments if none is left, are as the scenario has them.
        """
        base = self.admit(self.scenarios[scenario])
        keys = [key for key in ("spectrum", "prior") if self.missing(getattr(settings, key))]
        experiments = [e for e in settings.experiments if e not in lost]
        experiments = experiments or [replace(e, threshold=None) for e in base.experiments]
        fields = settings.fields if any(e.polarisation for e in experiments) else "T"
        skies = {key: getattr(base, key) for key in keys}
        try:
            return self.admit(settings.replace(experiments=experiments, fields=fields, **skies))
        except InputError:
            return base

    def reserve(self, settings: Settings) -> None:
        """Refuse what memory could not hold. It reads headers, so it is not for the event loop."""
        budget.reserve(self, settings, tuple(self.scenarios.values()))

    def borrow(self, settings: Settings) -> Claim:
        """The same for settings beside the visitor's own, such as pinned ones."""
        budget.reserve(claim := Claim(), settings, tuple(self.scenarios.values()))
        return claim

    def close(self) -> None:
        budget.release(self)
        self.uploads.close()
