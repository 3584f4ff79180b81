"""What one visitor may load: the presets, the run being served, and their own uploads.

No name that comes from a visitor is ever used as a path. It is only looked up here.
"""

from pathlib import Path

from ..errors import InputError
from ..files.archives import ARCHIVES, is_fetched
from ..files.runs import PRESETS, load_run, plain, preset
from ..settings import Array, File, Settings, limits
from ..settings.registry import methods
from ..settings.sources import Source, files_of, with_files
from . import budget
from .uploads import Uploads, bare_name


class Access:
    def __init__(self, run: str | Settings, secret: str = "") -> None:
        self.home = Path(run).name if isinstance(run, str) else "your settings"
        self.scenarios = {self.home: load_run(run) if isinstance(run, str) else run}
        self.scenarios |= {name: preset(name) for name in PRESETS if name != self.home}
        self.scenarios |= {name: load_run(name) for name in ARCHIVES if is_fetched(name)}
        self.uploads = Uploads(secret)
        self._served = files_of(tuple(self.scenarios.values()))
        # Links and forms call an array by a name, as they do a file.
        self.arrays = {plain(array): array for array in files_of(self.scenarios[self.home], Array)}

    def opening(self, scenario: str, unbiased: bool) -> Settings:
        """A preset takes the side of the Published / Unbiased switch. A run file has its own."""
        settings = self.scenarios[scenario]
        switched = unbiased and scenario in PRESETS
        return (
            settings.replace(method=methods()[settings.method].counterpart)
            if switched
            else settings
        )

    @property
    def files(self) -> dict[str, File]:
        return {file.name: file for file in self._served} | self.uploads.files

    def _find(self, file: File) -> Source:
        if file.name in self.arrays:
            return self.arrays[file.name]
        known = {served.path: served for served in self._served} | self.files
        found = (
            file
            if file.path
            else known.get(file.name) or self.uploads.files.get(bare_name(file.name))
        )
        if found is None:
            raise InputError(f"{file}: this file has not been uploaded. Add it under Experiments.")
        return found

    def admit(self, settings: Settings) -> Settings:
        """A visitor's settings, with their files found among those that they may use."""
        pixels, served = (
            sum(
                12 * (e.nside or 0) ** 2 * (1 + bool(e.polarisation))
                for e in run.experiments
                if not e.map
            )
            for run in (settings, self.scenarios[self.home])
        )
        if pixels > max(limits.SIMULATED_PIXELS, served):
            raise InputError(
                f"the dashboard simulates at most {limits.SIMULATED_PIXELS:,} pixels, which is two "
                "maps at nside 2048. Lower 'nside', or use `nseapp run`."
            )
        return with_files(settings, self._find)

    def reserve(self, settings: Settings) -> None:
        """Refuse what memory could not hold. It reads headers, so it is not for the event loop."""
        budget.reserve(self, settings, tuple(self.scenarios.values()))

    def close(self) -> None:
        budget.release(self)
        self.uploads.close()
