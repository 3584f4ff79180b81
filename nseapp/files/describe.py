"""What a file holds, and how it would be read: for `nseapp info`, and for the page's uploads."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..engine.diagnostics.texture import white_noise
from ..engine.sphere.healpix import Healpix
from ..engine.sphere.healpy_calls import rotation
from ..engine.sphere.pixelisation import Pixelisation
from ..settings import File, Table, limits
from ..settings.noise import HitsMap, Noise
from ..settings.units import is_unit, microkelvin
from ..support.errors import InputError, blame
from ..support.words import counted
from .beams import read_beam, read_transfer
from .curves import read_curve
from .extensions import columns_of, extensions, has_headers
from .images import Image
from .maps import MapKeys, SkyMap, bare_array, read_map
from .names import MASK
from .reading import Reading
from .records import record_in
from .runs import parse_run, run_text
from .site import as_mask
from .spectra import is_like_tt, other_pair, read_noise_spectrum, read_spectrum
from .stokes import WEIGHTED, stokes_column
from .theory import planck_at

_CMB_RMS = 70  # In µK: between that of a sharp map and of one smoothed by some degrees.
_SAYS_NOISE = re.compile(r"(?i)\bnoise|\bn_?[{(]?\\?(l|ell)(tt|ee|bb)?(?![a-z])")
_NOISE_FILE = re.compile(
    r"(?i)(?<![a-z])(i?var(iance)?|n?hits?|n_?obs|div|weights?|sigma|rms|noise)(?![a-z])"
)


@dataclass
class Description:
    """`kind` is what the file seems to be: a map, mask, noise map, run file, or some table."""

    file: File
    kind: str = ""
    contents: list[str] = field(default_factory=list)
    reading: Reading = field(default_factory=Reading)
    sky: SkyMap | None = None
    is_polarised: bool = False  # A map has Q beside it.
    unit: str = ""  # That which a map's size suggests, if it states none.
    noise: dict[str, object] = field(default_factory=dict)  # A map's keys, in its own unit.


def _contents(file: File) -> list[str]:
    lines = []
    for one in extensions(file) if has_headers(file) else ():
        columns = [one.names[i] + f" [{one.unit(i)}]" * bool(one.unit(i)) for i in one.columns]
        if one.is_sky_image:
            size = f"{one.shape[-1]} × {one.shape[-2]} pixels of {Image(one).placement.lattice}; "
        else:
            size = f"nside {one.header['NSIDE']}; " if one.header.get("NSIDE") else ""
        lines.append(f"extension {one.label}: {size}{', '.join(columns)}")
    return lines


def _is_relative_depth(values: np.ndarray) -> bool:
    """A mask is level over much of what it keeps. Hits over their greatest are so at a peak."""
    return bool(np.count_nonzero(values > 0.99) < 0.02 * np.count_nonzero(values))


def _peaks_on_the_galaxy(sky: SkyMap) -> bool:
    points = Healpix(32).centres()
    values = sky.pixelisation.look_up(sky.values, points, np.nan)
    is_near = np.abs(points @ rotation(sky.frame or "galactic", "galactic")[2]) < 0.1
    near, far = (values[(values > 0) & one] for one in (is_near, ~is_near))
    return bool(near.size and far.size and np.median(near) > 2 * np.median(far))


def _is_noise_map(file: File, sky: SkyMap, is_positive: bool) -> bool:
    """By a name or a unit. With neither, it is positive and is not brightest on the Galaxy."""
    usual = [name for kind in Noise.kinds.values() for name in getattr(kind, "usual", ())]
    if sky.column in usual or not is_positive:
        return sky.column in usual
    has_power = any(is_unit(sky.unit, power) for power in (2, -2)) and not is_unit(sky.unit, 1)
    if has_power or _NOISE_FILE.search(Path(file.name).name):
        return True
    return not (re.search("(?i)k(?!n)|jy", sky.unit) or _peaks_on_the_galaxy(sky))


def _as_map(found: Description) -> None:
    file = found.file
    sky = found.sky = read_map(file, MapKeys(), found.reading)
    columns = columns_of(file)
    found.is_polarised = bool(columns and stokes_column(extensions(file), "Q"))
    with suppress(InputError):
        is_plain = np.ptp(sky.values) and not set(columns) & set(MASK)
        mask = sky if is_plain else read_map(file, MapKeys(usual=MASK), Reading())
        values = as_mask(mask.values.copy())
        is_whole = mask.place == sky.place or not np.ptp(sky.values)
        is_level = values.max() > 0.9 and not _is_relative_depth(values)
        if is_whole and (is_level or re.search("(?i)mask|window", Path(file.name).name)):
            found.kind, found.sky = "mask", mask
            found.reading.notes.append(
                f"{mask.place}, {mask.frame or 'no frame stated'}, keeps "
                f"{100 * mask.pixelisation.mean(values):.3g} %"
            )
            return
    frame = sky.frame or "no frame stated, so galactic"
    found.reading.notes.append(f"{sky.place}, {sky.unit or 'no unit stated'}, {frame}")
    sample = sky.values[:: sky.values.size // 100_000 + 1]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    if not sample.size:
        raise InputError("no pixel has a value. Check the file, or set 'column'.")
    spread = 1.48 * np.median(np.abs(sample - np.median(sample)))
    # A map that still has its 2.7 K is positive too, but hardly varies.
    is_positive = sample.min() > 0 and spread > 1e-2 * np.median(sample)
    found.kind = "noise map" if _is_noise_map(file, sky, is_positive) else "map"
    if found.kind == "noise map" and 0.99 < np.nanmax(sky.values) <= 1:
        found.kind = "map of relative hits"
        found.reading.notes.append(
            f'depth with noise = {{ hits = "{file}", spectrum = … }}, '
            "or with 'sigma0'; or as a mask"
        )
    if sky.weighted:
        found.reading.warnings.append(WEIGHTED)
    if found.kind == "map":
        _suggest(found, sky, spread)


def _suggest(found: Description, sky: SkyMap, spread: float) -> None:
    """A map's unit, and the keys of its noise."""
    columns = columns_of(found.file)
    hits = next((name for name in columns if name in HitsMap.usual), None)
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
    if sky.image_pixels:
        return
    if "II_COV" in columns:
        found.noise = {"variance": name}
        return
    rms, redness = white_noise(sky.values)
    if not _is_noise_level(
        rms * (stated or microkelvin(found.unit) or 1), redness, sky.pixelisation
    ):
        return
    found.noise = {"rms": rms}
    if hits and (counts := read_map(found.file, MapKeys(hits), Reading()).values).max() > 0:
        sigma0, _ = white_noise(sky.values, np.sqrt(np.maximum(counts, 0)))
        found.noise = {"hits": name, "sigma0": sigma0}


def _is_noise_level(rms: float, redness: float, pixelisation: Pixelisation) -> bool:
    """Whether the sky can make only a fifth, or less, of this variance between near pixels.

    On a coarse map the CMB looks much like white noise, with a redness as low as 1.1. So the map
    must be far whiter than that, or else far rougher than an unblurred CMB.
    """
    ell = np.arange(pixelisation.usual_lmax - 1, pixelisation.lmax + 2).clip(2, limits.MULTIPOLE)
    sky = planck_at("TT", ell).mean() / pixelisation.mean_area
    return bool(redness < 1.02 or (redness < 1.25 and rms**2 > 5 * sky))


def _is_map(file: File) -> bool:
    if has_headers(file):
        first, *others = extensions(file)
        is_long = first.bytes > limits.TEXT_BYTES or "ROW0" in first.names
        return is_long or any(one.is_map for one in (first, *others))
    array = bare_array(file)
    size = 0 if array is None else max(array.shape)
    return size >= 192 and (size / 12) ** 0.5 % 1 == 0


def describe(file: File) -> Description:
    """Raises what reading it would, if it can be read as nothing."""
    with blame(file):
        found = Description(file, contents=_contents(file))
        if _is_map(file):
            _as_map(found)
            return found
        if file.name.lower().endswith(".toml") or record_in(file):
            settings = parse_run(run_text(file))
            names = ", ".join(experiment.name for experiment in settings.experiments)
            found.kind = "run file"
            bands = counted(len(settings.bands), "band")
            found.contents = [f"{settings.method} in {bands}, on {names}"]
            return found
    _as_table(found)
    return found


def _is_beam(table: Table, reading: Reading) -> bool:
    beam = read_beam(table, reading)
    return bool(0.9 < beam[2] < 1.2 and beam.max() < 1.2)


def _is_noise(table: Table, reading: Reading) -> bool:
    curve = read_curve(table, "noise", is_like_tt, Reading())
    if not any(
        _SAYS_NOISE.search(words) for words in (curve.column.name, *curve.comments.split("\n")[:2])
    ):
        return False
    last = curve.values.size if curve.ell is None else curve.ell.max()
    read_noise_spectrum(table, int(min(last, limits.MULTIPOLE)), reading)
    return True


def _is_transfer(table: Table, reading: Reading) -> bool:
    """It rises steadily, to a good part of one."""
    left = read_transfer(table, reading)
    rise = left[2 : left.argmax() + 1]
    return bool(rise.size and 2 * rise[0] < left.max() > 0.2 and np.diff(rise).min() > -0.02)


def _is_spectrum(table: Table, reading: Reading) -> bool:
    read_spectrum(table, reading)
    return True


def _as_table(found: Description) -> None:
    table = Table(found.file)
    kinds = {
        "beam": _is_beam,
        "noise spectrum": _is_noise,
        "spectrum": _is_spectrum,
        "transfer function": _is_transfer,
    }
    refusals = {}
    for kind, is_one in kinds.items():
        try:
            if is_one(table, reading := Reading()):
                found.kind, found.reading = kind, reading
                break
        except InputError as error:
            refusals[kind] = error
    else:
        with blame(found.file):
            curve = read_curve(table, "spectrum", is_like_tt, Reading())
            pair = other_pair(table, curve)
        if not pair:
            raise refusals["spectrum"]
        found.kind = f"spectrum of {pair} alone"
        found.reading.warnings.append(str(refusals["spectrum"]).removeprefix(f"{found.file}: "))
    if found.kind in ("beam", "noise spectrum", "transfer function"):
        kinds[found.kind](table, polarised := Reading(polarised=True))
        notes = [note for note in polarised.notes if note not in found.reading.notes]
        found.reading.notes += [f"{note}, for Q and U" for note in notes]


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
        *(f"warning: {warning}" for warning in found.reading.concerns),
    ]
    return [f"{found.file}: seems to be a {found.kind}", *(f"  {line}" for line in lines)]
