"""Mistakes for a class to find. Each is planted in one simulated experiment, as its `actual`."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.instrument.footprint import Footprint
from ..engine.needlets.bands import last_multipole
from ..engine.sphere.directions import lon_lat
from ..engine.sphere.healpy_calls import rotation
from ..engine.sphere.multipoles import mode_counts
from ..errors import InputError
from ..pipeline.analysis import Analysis
from ..settings import Experiment, Noise, Settings
from ..settings.noise import DepthNoise, PixelNoise

MISTAKES = {
    "gain": "A wrong gain",
    "noise": "A wrong noise level",
    "hits": "Another survey's hit map",
    "source": "An unmasked source",
    "twice": "The same map twice",
    "efficiency": "A wrong polarisation efficiency",
    "angle": "A wrong polarisation angle",
    "flip": "The wrong sign of U",
    "swap": "Q and U swapped",
    "dust": "Dust",
}
POLARISED = ("efficiency", "angle", "flip", "swap", "dust")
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


def _source(settings: Settings, e: int) -> list[float]:
    analysis = Analysis(settings)
    instrument = analysis.instrument(e)
    size = min(instrument.lmax, last_multipole(settings.bands)) + 1
    beam = instrument.beam[2:size] ** 2
    variance = analysis.spectrum[2:size] * beam + instrument.noise_level
    information = mode_counts(size)[2:] / (4 * np.pi) @ (beam / variance)
    flux = _SOURCE_SIGMAS / np.sqrt(information) / np.radians(1) ** 2
    lon, lat = lon_lat(_deep_inside(instrument.footprint, analysis.frame))
    return [
        round(float(lon), 1),
        round(float(lat), 1),
        float(f"{flux * (1, 20)[instrument.spin > 0]:.2g}"),
    ]


def _noise(experiment: Experiment, mistake: str) -> dict[str, Any]:
    """The actual noise of each channel that states its own."""
    noises: dict[str, Noise | None] = {"noise": experiment.noise}
    if experiment.polarisation and experiment.polarisation.noise:
        noises["polarised_noise"] = experiment.polarised.noises[0]
    actual = {}
    for key, noise in noises.items():
        if isinstance(noise, PixelNoise | DepthNoise) and getattr(noise, noise.level):
            other = replace(noise, pattern=None if noise.pattern else "scan")
            actual[key] = other if mistake == "hits" else noise.scaled(1.3)
    if not actual:
        raise InputError(f"{experiment.name} needs a level of noise in µK for that. Give it one.")
    return actual


def _as_stated(experiment: Experiment) -> Experiment:
    """A simulated map with no mistake has no convention to state."""
    if not experiment.actual:
        return experiment
    polarisation = experiment.polarisation and replace(experiment.polarisation, convention=None)
    return replace(experiment, actual=None, polarisation=polarisation)


def planted(settings: Settings, e: int, mistake: str) -> Settings:
    """The settings with one of the `MISTAKES` in experiment e, in place of any that it had."""
    experiment = _as_stated(settings.experiments[e])
    polarisation = experiment.polarisation
    if any(channel.map for channel in experiment.channels("TE")):
        raise InputError(f"{experiment.name} has a real map. Choose a simulated experiment.")
    if mistake in POLARISED and not (polarisation and "E" in settings.fields):
        raise InputError(
            f"that mistake needs Q and U, which {experiment.name} lacks. Choose another."
        )
    experiments = list(settings.experiments)
    actual: dict[str, Any]
    if mistake == "twice":
        name = f"{experiment.name[:70]} again"
        copy = Experiment.from_table(
            experiment.given() | {"name": name, "actual": {"noise_of": experiment.name}}
        )
        return settings.replace(
            experiments=[*(one for one in experiments if one.name != name), copy]
        )
    if mistake in ("noise", "hits"):
        actual = _noise(experiment, mistake)
    elif mistake == "source":
        actual = {"source": _source(settings, e)}
    else:
        channel = experiment.polarised
        every: dict[str, dict[str, Any]] = {
            "gain": {"gain": round(1.04 * experiment.gain, 6)},
            "efficiency": {"efficiency": round(0.93 * channel.gain / experiment.gain, 6)},
            "angle": {"angle": channel.angle + 1.5},
            "flip": {"convention": "iau"},
            "swap": {"swapped": True},
            "dust": {"dust": 0.05},
        }
        actual = every[mistake]
    experiments[e] = Experiment.from_table(experiment.given() | {"actual": actual})
    return settings.replace(experiments=experiments)


def without_mistakes(settings: Settings) -> Settings:
    """With every map simulated as it is stated, and none that was planted as a copy."""
    originals = (one for one in settings.experiments if not (one.actual and one.actual.noise_of))
    experiments = list(map(_as_stated, originals))
    return settings.replace(experiments=experiments or settings.experiments)
