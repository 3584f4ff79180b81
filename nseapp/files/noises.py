"""A channel's noise: that of T, or the mean of those of Q and U, which is what needlets see."""

from dataclasses import dataclass

import numpy as np

from ..engine.constants import GREATEST_CONTRAST
from ..engine.instrument.depth import too_shallow
from ..engine.instrument.footprint import Footprint
from ..engine.instrument.noise import NoiseColour, NoisePattern
from ..settings import Channel, Noise
from .site import MapSite
from .theory import planck_at


@dataclass(frozen=True, eq=False)
class ComponentNoise:
    """σ² = variance × pattern in µK², and N_ℓ over Ω σ². None stands for ones.

    That σ² is for a pixel of the mean area, so the pattern is one of depth.
    """

    variance: float
    pattern: np.ndarray | None  # A whole map, with NaN at unobserved pixels.
    shape: np.ndarray | None


def _shape(noise: Noise, site: MapSite) -> np.ndarray | None:
    """Averaging an image down leaves white noise white, and smooths the rest as it does the sky."""
    shape = noise.shape(site)
    if shape is None or not (windows := site.pixelisation.ring_windows(shape.size, False)):
        return shape
    floor = shape[2:].min()
    return floor + (shape - floor) * np.mean(windows.values**2, axis=0)


def noise_of(channel: Channel, site: MapSite) -> list[ComponentNoise]:
    """One for each component, or one for both Q and U if theirs are the same.

    With the temperature's key they have twice its variance, unless its file has their own.
    """
    noises = []
    for component, noise in zip(channel.components, channel.noises, strict=True):
        site.turn_to(component)
        variance, pattern = noise.pixel_variance(site)
        variance *= noise.scale**2
        if noise.is_per_pixel:
            variance /= site.pixelisation.merged**2
            areas = site.pixelisation.relative_areas()
            pattern = areas if pattern is None else site.pixelisation.by_area(pattern)
        if "noise" in channel.borrowed and not site.level_is_polarised:
            variance *= 2
            site.reading.is_noise_doubled = True
            if variance and site.has_read_noise:
                site.reading.notes.append("noise: twice the temperature's variance")
        noises.append(ComponentNoise(variance=variance, pattern=pattern, shape=_shape(noise, site)))
        if len(set(channel.noises)) == 1 and not site.map_is_polarised:
            break
    return noises


def without_shallows(
    mask: np.ndarray, noises: list[ComponentNoise], beam: np.ndarray, site: MapSite
) -> np.ndarray:
    """A whole `mask`, less the sky whose noise would swamp the rest. `beam` ends with the bands."""
    reading = site.reading
    patterns = [noise.pattern for noise in noises if noise.pattern is not None and noise.variance]
    if all(np.fmax.reduce(p) <= GREATEST_CONTRAST * np.fmin.reduce(p) for p in patterns):
        return mask
    each = (n.variance * (np.ones(1) if n.pattern is None else n.pattern) for n in noises)
    variance = sum(each, np.zeros(mask.size)) / len(noises)
    # The mask must not depend on the run's `spectrum`, so Planck's stands for the sky.
    ell = np.arange(2, beam.size)
    sky = planck_at("BB" if reading.polarised else "TT", ell) * beam[ell] ** 2
    shapes = [np.ones(ell.size) if noise.shape is None else noise.shape[ell] for noise in noises]
    signal = np.min(sky / np.mean(shapes, axis=0)) / site.pixelisation.mean_area
    shallow = too_shallow(mask, variance, signal)
    if not shallow.any():
        return mask
    share = f"{100 * shallow.sum() / np.count_nonzero(mask):.2g} % of the observed sky"
    reading.notes.append(f"mask: less {share}, which is too shallow")
    reading.warnings.append(
        f"{share} is so shallow that its noise would swamp the rest, and was masked: its variance "
        f"is over {GREATEST_CONTRAST} times the deep part's. To choose that edge yourself, cut or "
        "taper the 'mask' there."
    )
    return np.where(shallow, np.float32(0), mask)


def mean_noise(
    noises: list[ComponentNoise], footprint: Footprint
) -> tuple[float, NoisePattern | None, NoiseColour | None]:
    """The variance, pattern and colour of an `Instrument`."""
    variance = float(np.mean([noise.variance for noise in noises]))
    if not variance:
        return 0.0, None, None
    is_observed = footprint.mask > 0
    parts = [
        np.float32(one.variance / variance / len(noises))
        * (1 if one.pattern is None else np.where(is_observed, one.pattern[footprint.pixels], 0))
        for one in noises
    ]

    colour = None
    if sizes := [noise.shape.size for noise in noises if noise.shape is not None]:
        # Each one's spectrum counts as its noise does under the mask.
        powers = [np.sum(part * footprint.mask**2, dtype=float) for part in parts]
        shapes = [np.ones(sizes[0]) if noise.shape is None else noise.shape for noise in noises]
        colour = NoiseColour.of(np.average(shapes, axis=0, weights=powers))

    if all(noise.pattern is None for noise in noises):
        return variance, None, colour
    variances = np.where(is_observed, sum(parts[1:], parts[0]), np.float32(0))
    pattern = NoisePattern(variances)
    if pattern.least == pattern.values.max():
        return variance * pattern.least, None, colour
    return variance, pattern, colour
