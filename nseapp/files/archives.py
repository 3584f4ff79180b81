"""Public maps that `nseapp fetch` can download, and where they are kept. Nothing here downloads."""

import os
from dataclasses import dataclass
from pathlib import Path

import platformdirs


@dataclass(frozen=True)
class Archive:
    """A preset of the same name in data/presets reads the `maps`, and the `beams` by their keys."""

    credit: str
    address: str
    maps: tuple[str, ...]
    beams: dict[str, tuple[str, ...]]  # Each is the mean of these.


def _wmap_beams(band: str, count: int) -> tuple[str, ...]:
    return tuple(f"ancillary/beams/wmap_ampl_bl_{band}{i + 1}_9yr_v5p1.txt" for i in range(count))


ARCHIVES = {
    "wmap9": Archive(
        "the WMAP nine-year maps (NASA/WMAP Science Team, by way of LAMBDA), about 100 MB",
        "https://lambda.gsfc.nasa.gov/data/map/dr5",
        (
            *(
                f"skymaps/9yr/forered/wmap_band_forered_imap_r9_9yr_{band}_v5.fits"
                for band in "QVW"
            ),
            "ancillary/masks/wmap_temperature_kq85_analysis_mask_r9_9yr_v5.fits",
        ),
        {f"beam_{band}.txt": _wmap_beams(band, n) for band, n in (("Q", 2), ("V", 2), ("W", 4))},
    )
}


def folder_of(name: str) -> Path:
    """In $NSEAPP_DOWNLOADS, or else the user's cache."""
    return Path(os.environ.get("NSEAPP_DOWNLOADS") or platformdirs.user_cache_dir("nseapp")) / name


def is_fetched(name: str) -> bool:
    wanted = (*(Path(path).name for path in ARCHIVES[name].maps), *ARCHIVES[name].beams)
    return all(os.path.isfile(folder_of(name) / file) for file in wanted)
