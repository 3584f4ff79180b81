"""Mistakes for a class to find. Each is planted in one simulated experiment, as its `actual`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..checks.report import checks
from ..engine.instrument.footprint import Footprint
from ..engine.needlets.bands import last_multipole
from ..engine.sphere.directions import lon_lat
from ..engine.sphere.healpy_calls import rotation
from ..engine.sphere.multipoles import mode_counts
from ..pipeline.analysis import Analysis
from ..settings import Experiment, Noise, Settings
from ..settings.noise import DepthNoise, PixelNoise
from ..support.errors import InputError


class Mistake(NamedTuple):
    label: str
    checks: tuple[str, ...]  # The names of those that may find it.
    needs_polarisation: bool = False


MISTAKES = {
    "gain": Mistake("A wrong gain", ("gain", "efficiency")),
    "noise": Mistake("A wrong noise level", ("noise",)),
    "hits": Mistake("Another survey's hit map", ("noise pattern", "depth")),
    "source": Mistake("An unmasked source", ("source",)),
    "twice": Mistake("The same map twice", ("shared noise",)),
    "efficiency": Mistake("A wrong polarisation efficiency", ("efficiency",), True),
    "angle": Mistake("A wrong polarisation angle", ("angle",), True),
    "flip": Mistake("The wrong sign of U", ("convention",), True),
    "swap": Mistake("Q and U swapped", ("convention",), True),
    "dust": Mistake("Dust", ("foreground", "Galaxy"), True),
}
_SIZES = 1, 2, 4, 8, 16  # Of a mistake, over that which a deep map of a wide sky would show.
_CLEAR = 1e-10  # A p-value so far beyond the checks' limit that another sky fails too.
_SOURCE_SIGMAS = 40  # To a filter that is matched to it.


def _deep_inside(footprint: Footprint, frame: str) -> np.ndarray:
    """Of a few hundred observed points, the one that is furthest from any masked one."""
    observed = np.flatnonzero(footprint.mask == footprint.mask.max())
    masked = np.flatnonzero(footprint.mask == 0)

    def some(pixels: np.ndarray, count: int) -> np.ndarray:
        chosen = np.random.default_rng(0).choice(pixels, min(count, pixels.size), replace=False)
        return footprint.pixelisation.centres(footprint.pixels.start + chosen)

    points = some(observed, 300)
    nearness = (points @ some(masked, 20_000).T).max(1) if masked.size else np.zeros(len(points))
    return rotation(footprint.frame, frame) @ points[nearness.argmin()]


def _place(analysis: Analysis, e: int) -> list[float]:
    """The longitude and the latitude of a point well inside experiment e's sky, in degrees."""
    vector = _deep_inside(analysis.instrument(e).footprint, analysis.frame)
    return [round(float(angle), 1) for angle in lon_lat(vector)]


def _source(analysis: Analysis, e: int, size: float) -> list[float]:
    instrument = analysis.instrument(e)
    count = min(instrument.lmax, last_multipole(analysis.settings.bands)) + 1
    beam = instrument.beam[2:count] ** 2
    variance = analysis.spectrum[2:count] * beam + instrument.noise_level
    information = mode_counts(count)[2:] / (4 * np.pi) @ (beam / variance)
    flux = size * _SOURCE_SIGMAS / np.sqrt(information) / np.radians(1) ** 2
    return [*_place(analysis, e), float(f"{flux * (1, 20)[instrument.spin > 0]:.2g}")]


def _unevenly(noise: PixelNoise | DepthNoise, analysis: Analysis, e: int, size: float) -> Noise:
    """The same noise, but higher in a disc that is a quarter as large as experiment e's sky."""
    footprint = analysis.instrument(e).footprint
    rms = getattr(noise, noise.level)
    if isinstance(noise, DepthNoise):
        rms = float(f"{np.radians(rms / 60) / np.sqrt(footprint.pixelisation.mean_area):.4g}")
    radius = round(float(np.degrees(np.arccos(1 - footprint.fsky / 2))), 1)
    disc = {"rms": rms, "discs": [[*_place(analysis, e), radius]], "inside": rms * (1 + size)}
    common = {key: value for key, value in noise.given().items() if key != noise.level}
    return PixelNoise.from_table(common | disc)


def _noise(analysis: Analysis, e: int, mistake: str, size: float) -> dict[str, Any]:
    """The actual noise of each channel that states its own."""
    experiment = analysis.settings.experiments[e]
    noises: dict[str, Noise | None] = {"noise": experiment.noise}
    if experiment.polarisation and experiment.polarisation.noise:
        noises["polarised_noise"] = experiment.polarised.noises[0]
    actual = {}
    for key, noise in noises.items():
        if isinstance(noise, PixelNoise | DepthNoise) and getattr(noise, noise.level):
            is_level = mistake == "noise"
            actual[key] = (
                noise.scaled(1 + 0.3 * size) if is_level else _unevenly(noise, analysis, e, size)
            )
    if not actual:
        raise InputError(f"{experiment.name} needs a level of noise in µK for that. Give it one.")
    return actual


def _actual(analysis: Analysis, e: int, mistake: str, size: float) -> dict[str, Any]:
    if mistake in ("noise", "hits"):
        return _noise(analysis, e, mistake, size)
    if mistake == "source":
        return {"source": _source(analysis, e, size)}
    experiment = analysis.settings.experiments[e]
    channel = experiment.polarised
    every: dict[str, dict[str, Any]] = {
        "gain": {"gain": round((1 + 0.04 * size) * experiment.gain, 6)},
        "efficiency": {"efficiency": round(0.93**size * channel.gain / experiment.gain, 4)},
        "angle": {"angle": (channel.angle + 1.5 * size + 90) % 180 - 90},
        "flip": {"convention": "iau"},
        "swap": {"swapped": True},
        "dust": {"dust": 0.05 * size**2},
        "twice": {"noise_of": experiment.name},
    }
    return every[mistake]


def _as_stated(experiment: Experiment) -> Experiment:
    """A simulated map with no mistake has no convention to state."""
    if not experiment.actual:
        return experiment
    polarisation = experiment.polarisation and replace(experiment.polarisation, convention=None)
    return replace(experiment, actual=None, polarisation=polarisation)


def _with(settings: Settings, wrong: Experiment) -> Settings:
    """With an experiment in place of its namesake, or else at the end."""
    by_name = {one.name: one for one in (*settings.experiments, wrong)}
    return settings.replace(experiments=list(by_name.values()))


def _is_found(settings: Settings, name: str, mistake: Mistake) -> bool:
    """Whether the checks blame the experiment of this `name` for it, beyond doubt."""
    return any(
        name in check.culprits and check.name in mistake.checks and check.p_value < _CLEAR
        for check in checks(Analysis(settings))
    )


def planted(settings: Settings, e: int, mistake: str) -> Settings:
    """The settings with one of the `MISTAKES` in experiment e, in place of any that it had.

    The mistake is doubled until the checks would find it, were it the only one.
    """
    experiment = _as_stated(settings.experiments[e])
    kind = MISTAKES[mistake]
    if any(channel.map for channel in experiment.channels("TE")):
        raise InputError(f"{experiment.name} has a real map. Choose a simulated experiment.")
    if kind.needs_polarisation and not (experiment.polarisation and "E" in settings.fields):
        raise InputError(
            f"That mistake needs Q and U, which {experiment.name} lacks. Choose another."
        )
    right = _with(without_mistakes(settings), experiment).replace(noise_scale=1)
    analysis = Analysis(right)
    place = right.experiments.index(experiment)
    name = f"{experiment.name[:70]} again" if mistake == "twice" else experiment.name
    for size in _SIZES:
        wrong = experiment.replace(name=name, actual=_actual(analysis, place, mistake, size))
        if _is_found(_with(right, wrong), name, kind):
            return _with(settings, wrong)
    raise InputError(
        f"The checks could not find that mistake in {experiment.name}, however large it was made. "
        "Choose another mistake, or another experiment."
    )


def _is_copy(experiment: Experiment) -> bool:
    return bool(experiment.actual and experiment.actual.noise_of)


def without_mistakes(settings: Settings, before: Settings | None = None) -> Settings:
    """With every map simulated as it is stated, and none that was planted as a copy.

    Simulated experiments get back the keys that they had `before`, which undoes any remedies.
    Whether they are on, and their thresholds, stay as they are.
    """
    earlier = {one.name: one for one in (before or settings).experiments if not one.source}

    def restored(one: Experiment) -> Experiment:
        keys = one if one.source else earlier.get(one.name, one)
        return replace(_as_stated(keys), enabled=one.enabled, threshold=one.threshold)

    experiments = [restored(one) for one in settings.experiments if not _is_copy(one)]
    return settings.replace(experiments=experiments or settings.experiments)
