"""The mean of γ_e γ_e′ at every point of a band, as fields that no threshold or weight changes.

Let g be the coefficient that an experiment would read with no mask. Then γ = a g + δ, where the
gain a is one convolution of the mask, and the leak δ is uncorrelated with g. Over the whole sphere
the mean of δ² is known exactly, from the mask's spectrum. So a few noiseless skies only have to
say where it lies, and how much of it each sky happens to have drops out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from .instrument import Instrument
from .leak_shapes import FAR, NEAR, OTHER, Leaks, leak_shape, leaks_of
from .leak_sky import GAIN_STEP, Leak, Mask, integral
from .leakage import correlation_of, coupled_fields, sky_reach
from .lumps import THRESHOLDS
from .needlets import BandFields
from .pair_sums import GAIN, LEAK, Packed
from .transforms import power_spectrum
from .windows import padded

Part = tuple[BandFields, np.ndarray, int]  # Values that are laid out as γ is, and an experiment.


@dataclass(frozen=True, eq=False)
class Calibration:
    """One band's, in one field. Arrays have a row for each experiment."""

    # a; the rms of δ; and δ of a uniform sky. Those two have a mean square of one over the sphere.
    packed: Packed
    leaks: Leaks
    spectra: np.ndarray  # The assumed C_ℓ of this field, and of the one that leaks into it.
    simulated: np.ndarray  # The share of each that the skies held.
    total: np.ndarray  # The sphere's mean of δ² for the assumed sky, in µK² sr.
    white: np.ndarray  # The same for C_ℓ = 1 and no beam, which is f − a².
    correlation: np.ndarray  # Between two experiments' δ, over the overlap of their rms.
    scatter: np.ndarray  # That of `total`, where it rests on few modes.
    lumps: np.ndarray  # For B, the relative scatter of the kept leak at each of THRESHOLDS.
    power: np.ndarray  # The variance of g, in µK² sr.


def simulated_share(size: int, without_largest: bool) -> np.ndarray:
    """The skies of high bands leave out the largest scales, which cause most of their scatter.

    Across a needlet those are uniform, and where a uniform sky leaks is known.
    """
    return np.expm1(-((np.arange(size) / 15) ** 2)) ** 2 if without_largest else np.ones(size)


def _overlap(*parts: Part) -> float:
    """∫ of the product of two parts, where both have a value."""
    boxes = [fields.box(e) for fields, _, e in parts]
    both = [slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(*boxes, strict=True)]
    if any(part.stop <= part.start for part in both):
        return 0.0
    a, b = (
        fields.gamma(values, e)[
            tuple(
                slice(p.start - own.start, p.stop - own.start)
                for p, own in zip(both, box, strict=True)
            )
        ]
        for (fields, values, e), box in zip(parts, boxes, strict=True)
    )
    return integral(a, b, parts[0][0].grid.area[both[0]])


def _likeness(a: Part, b: Part) -> float:
    """1 for two rms fields that lie alike. The floor is for edges that have nothing in common."""
    return max(_overlap(a, b) / (np.sqrt(_overlap(a, a) * _overlap(b, b)) or 1), 0.02)


def calibrate(
    fields: BandFields, instruments: Sequence[Instrument], masks: dict[int, Mask],
    spectra: Sequence[np.ndarray], sky: Callable[[int, int], tuple[np.ndarray, np.ndarray]],
    without_largest: bool, lumpy: bool, signal: float | None = None,
) -> Calibration:  # fmt: skip
    """Calibrate a band for a sky with `spectra`, and the experiments that have `masks`.

    `sky(i, e)` gives the a_ℓm of noiseless sky i, and of experiment e's masked map of it. Each
    experiment takes as many as it needs. If the skies stand for noise, `signal` is the real sky's
    band power, which sets the error bar.
    """
    size, lmax = len(instruments), fields.window.band[1]
    reach = max(lmax, *(min(sky_reach(own, lmax), own.beam.size - 1) for own in instruments))
    assumed = np.array([padded(spectrum, reach + 1) for spectrum in spectra])
    simulated = simulated_share(reach + 1, without_largest)
    gain, leak, delta = all_three = np.zeros((3, fields.sizes.sum()), fields.pool.dtype)
    parts = {
        e: Leak(
            fields,
            e,
            instruments[e],
            mask,
            assumed,
            simulated,
            fields.gamma(gain, e),
            signal,
            lumpy,
        )
        for e, mask in masks.items()
    }
    digests = [own.footprint.digest for own in instruments]
    # Over the skies that two experiments share: ∫ δ δ′, and each one's ∫ δ².
    products, squares = np.zeros((2, size, size))
    waiting, index = list(parts), 0
    while waiting:
        for e in waiting:
            inside = parts[e].add(*sky(index, e), fields.gamma(delta, e), fields.gamma(leak, e))
            squares[e, waiting] += inside
        for e, o in combinations(waiting, 2):
            if digests[e] != digests[o]:
                products[e, o] += _overlap((fields, delta, e), (fields, delta, o))
        waiting, index = [e for e in waiting if not parts[e].is_known()], index + 1

    np.sqrt(leak, out=leak)
    (total, scatter, power), white = np.zeros((3, size)), np.ones(size)
    lumps = np.zeros((size, len(THRESHOLDS)))
    for e, part in parts.items():
        fields.gamma(leak, e)[:] /= np.sqrt(sum(part.totals) or 1)
        fields.gamma(delta, e)[:] = part.uniform
        total[e], white[e], power[e] = part.total, part.white, part.power
        if part.lumps:
            lumps[e] = np.hypot(part.lumps.scatter, part.lumps.uncertainty)
        else:
            # The kept share scatters on the real sky as on these, and their mean has an error too.
            scatter[e] = np.hypot(part.scatter, part.spread() * np.sqrt(1 + 1 / len(part.kept)))

    correlation, rows = np.eye(size), []
    for (e, a), (o, b) in combinations_with_replacement(parts.items(), 2):
        shape, beams, alike = (a.shape + b.shape) / 2, a.beam * b.beam, digests[e] == digests[o]
        own, other = assumed * beams
        # Under one mask the two leaks' mean product is exact. Under two it is measured.
        exact = abs((shape[FAR] + shape[NEAR]) @ own + shape[OTHER] @ other) or 1.0
        most = np.sqrt(abs(a.total * b.total)) or 1.0
        shared = (
            exact / most
            if alike
            else products[e, o] / (np.sqrt(squares[e, o] * squares[o, e]) or 1)
        )
        if e == o:
            rows.append((e, o, shape, beams, 1.0, a.white))
        elif shared:
            shared /= _likeness((fields, leak, e), (fields, leak, o))
            correlation[e, o] = correlation[o, e] = shared
            both = np.sqrt(a.white * b.white) if alike else np.nan
            rows.append((e, o, shape, 2 * beams, shared * most / exact, both))
    steps = np.abs(all_three).max(1, initial=1e-30) / 32_000
    steps[GAIN] = GAIN_STEP
    all_three /= steps[:, None]
    packed = Packed(np.rint(all_three, out=all_three).astype(np.int16), steps)
    return Calibration(
        packed, leaks_of(rows, reach + 1), assumed, simulated, total, white, correlation, scatter,
        lumps, power,
    )  # fmt: skip


Calibrated = tuple[BandFields, Calibration, Sequence[Instrument], dict[int, Mask]]


def mixed_leaks(x: Calibrated, y: Calibrated, sign: int) -> Leaks:
    """Those of a pair of two fields, which need no skies of their own.

    What goes from E to B and back comes to the pair EB itself, with the `sign` −1.
    """
    (fx, kx, ix, mx), (fy, ky, iy, my) = x, y
    window, size = fx.window, min(kx.simulated.size, ky.simulated.size)
    rows = []
    for e, o in product(mx, my):
        gains, rms = (
            ((fx, kx.packed.counts[i], e), (fy, ky.packed.counts[i], o)) for i in (GAIN, LEAK)
        )
        if not (unleaked := _overlap(*gains) * GAIN_STEP**2 / (4 * np.pi)):
            continue
        (a, loss), (b, _), sides = mx[e], my[o], (ix[e], iy[o])
        alike, pairs = ix[e].footprint.digest == iy[o].footprint.digest, b.pairs
        if not alike:
            pairs = correlation_of(
                power_spectrum(a.harmonics.alm, b.harmonics.alm), window.band[1] + size
            )
        response = coupled_fields(window.values**2, pairs, size - 1, sides, True)
        own = (response[0] + sign * response[1]) * (1 - padded(loss.share, size) if loss else 1)
        shape = leak_shape(window, np.array([own, 0 * own]), unleaked, bool(iy[o].slopes))
        beams = padded(ix[e].beam / fx.beams[e], size) * padded(iy[o].beam / fy.beams[o], size)
        white = np.sqrt(kx.white[e] * ky.white[o]) if alike else np.nan
        rows.append((e, o, shape, beams, 1 / _likeness(*rms), white))
    return leaks_of(rows, size)
