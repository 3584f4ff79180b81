"""What a file holds, and how it would be read: for `nseapp info`, and for the page's uploads."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..engine.pixels import white_noise
from ..errors import InputError, blame
from ..settings import File, Table, limits
from ..settings.noise import HitsMap, Noise
from ..settings.units import microkelvin
from .beams import read_beam
from .disk import read_npy, read_text, size_limit
from .fits_tables import fits_tables, is_fits
from .maps import MASK, MapKeys, SkyMap, is_array, read_map
from .reading import Reading
from .runs import parse_run
from .site import as_mask
from .spectra import read_spectrum

_CMB_RMS = 70  # In µK: between that of a sharp map and of one smoothed by some degrees.


@dataclass
class Description:
    """`kind` is what the file seems to be: a map, mask, noise map, spectrum, beam or run file."""

    file: File
    kind: str = ""
    contents: list[str] = field(default_factory=list)
    reading: Reading = field(default_factory=Reading)
    sky: SkyMap | None = None
    unit: str = ""  # That which a map's size suggests, if it states none.
    noise: dict[str, object] = field(default_factory=dict)  # A map's keys, in its own unit.


def _contents(file: File) -> list[str]:
    if not is_fits(file):
        return []
    lines = []
    for table in fits_tables(file):
        names = table.names
        columns = [names[i] + f" [{table.unit(i)}]" * bool(table.unit(i)) for i in table.columns]
        nside = table.header.get("NSIDE")
        lines.append(
            f"extension {table.label}: {f'nside {nside}; ' * bool(nside)}{', '.join(columns)}"
        )
    return lines


def _as_map(found: Description) -> None:
    file = found.file
    sky = found.sky = read_map(file, MapKeys(), found.reading)
    columns = [name for table in fits_tables(file) for name in table.names] if is_fits(file) else []
    with suppress(InputError):
        reading = Reading()
        mask = (
            sky
            if np.ptp(sky.values) and not set(columns) & set(MASK)
            else read_map(file, MapKeys(usual=MASK), reading)
        )
        values = as_mask(mask.values.copy())
        if values.max() > 0.9 and (mask.place == sky.place or not np.ptp(sky.values)):
            found.kind, found.sky = "mask", mask
            found.reading.notes.append(
                f"{mask.place}, {mask.frame or 'no frame stated'}, keeps "
                f"{100 * values.mean():.3g} %"
            )
            return
    frame = sky.frame or "no frame stated, so galactic"
    found.reading.notes.append(f"{sky.place}, {sky.unit or 'no unit stated'}, {frame}")
    sample = sky.values[:: sky.values.size // 100_000 + 1]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    if not sample.size:
        raise InputError("no pixel has a value. Check the file, or set 'column'.")
    spread = 1.48 * np.median(np.abs(sample - np.median(sample)))
    usual = [name for kind in Noise.kinds.values() for name in getattr(kind, "usual", ())]
    named = any(f"column {name}," in sky.place for name in usual)
    # A map that still has its 2.7 K is positive too, but hardly varies.
    found.kind = (
        "noise map" if named or (sample.min() > 0 and spread > 1e-2 * np.median(sample)) else "map"
    )
    if found.kind == "map":
        _suggest(
            found,
            sky,
            spread,
            next((name for name in columns if name in HitsMap.usual), None),
            columns,
        )


def _suggest(
    found: Description, sky: SkyMap, spread: float, hits: str | None, columns: list[str]
) -> None:
    try:
        stated = microkelvin(sky.unit)
    except InputError as error:
        stated = None
        found.reading.warnings.append(str(error))
    if not stated:
        sizes = {
            unit: abs(np.log(spread * (microkelvin(unit) or 1) / _CMB_RMS + 1e-300))
            for unit in ("uK", "mK", "K")
        }
        found.unit = min(sizes, key=sizes.__getitem__)
    name = found.file.name
    if "II_COV" in columns:
        found.noise = {"variance": name}
    elif hits and (counts := read_map(found.file, MapKeys(hits), Reading()).values).max() > 0:
        found.noise = {
            "hits": name,
            "sigma0": white_noise(sky.values, np.sqrt(np.maximum(counts, 0))),
        }
    else:
        found.noise = {"rms": white_noise(sky.values)}


def _is_map(file: File) -> bool:
    if is_fits(file):
        first = fits_tables(file)[0]
        pixels = first.header.get("NAXIS1", 0) * first.header.get("NAXIS2", 1)
        return first.is_map or pixels > limits.TEXT_BYTES or "ROW0" in first.names
    array = read_npy(file, size_limit(file))
    size = 0 if array is None else max(array.shape)
    return size >= 192 and (size / 12) ** 0.5 % 1 == 0


def describe(file: File) -> Description:
    """Raises what reading it would, if it can be read as nothing."""
    with blame(file):
        found = Description(file, contents=_contents(file))
        if _is_map(file):
            _as_map(found)
            return found
        if file.name.lower().endswith(".toml") or (
            not is_fits(file)
            and not is_array(file)
            and read_text(file).startswith("estimate,band,")
        ):
            settings = parse_run(read_text(file, strict=True))
            names = ", ".join(experiment.name for experiment in settings.experiments)
            found.kind, found.contents = (
                "run file",
                [f"{settings.method} in {len(settings.bands)} bands, on {names}"],
            )
            return found
    with suppress(InputError):
        beam = read_beam(Table(file), reading := Reading())
        if 0.9 < beam[2] < 1.1 and beam.max() < 1.2:
            return Description(file, "beam", found.contents, reading)
    read_spectrum(Table(file), found.reading)
    found.kind = "spectrum"
    return found


def report(found: Description) -> list[str]:
    """As `nseapp info` prints it."""
    hints = [f'its size suggests unit = "{found.unit}"'] * bool(found.unit)
    if found.noise:
        keys = ", ".join(
            f"{k} = {v:.3g}" if isinstance(v, float) else f'{k} = "{v}"'
            for k, v in found.noise.items()
        )
        hints.append(f"its noise seems to be {{ {keys} }}, in the map's unit")
    lines = [
        *(f"holds {line}" for line in found.contents),
        *(f"read as {note}" for note in found.reading.notes),
        *hints,
        *(f"warning: {warning}" for warning in found.reading.warnings),
    ]
    return [f"{found.file}: seems to be a {found.kind}", *(f"  {line}" for line in lines)]
