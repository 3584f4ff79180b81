"""The stages behind the null spectra of `compare`. See `diagnostics/nulls.py`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from ..engine.diagnostics import nulls
from ..engine.diagnostics.nulls import Difference
from ..engine.instrument.footprint import Footprint
from ..engine.needlets.bands import last_multipole
from ..engine.needlets.coverage import band_beam
from ..engine.sphere.multipoles import stacked
from ..support.cache import MAPS, stage
from . import probes, stages
from .analysis import Analysis
from .needlet_spectra import why_empty
from .spectrum import Spectrum, spectrum_of
from .stages import Realisation
from .steps import Phase

TwoMaps = tuple[int, int]
BandPowers = dict[
    tuple[TwoMaps, str], np.ndarray
]  # By the two maps, and by pair of fields: (2, bands).

APART = "The two maps do not overlap."
_SIMULATIONS = 100  # Or twice the number of bands, if that is more. Error bars are good to 7 %.
_NOISELESS = 4

_common_masks = stage(MAPS)(nulls.common_masks)


@dataclass(frozen=True, eq=False)
class NullSpectrum(Spectrum):
    """The `Spectrum` of the difference of two maps, which is zero if all is as stated.

    Attributes
    ----------
    p_value : float
        The chance of band powers as far from zero, all together. It is NaN if all are empty.

    Examples
    --------
    >>> twins = [{"name": name, "nside": 16, "noise": 5} for name in "AB"]
    >>> comparison = nseapp.compare(nseapp.Settings(experiments=twins, bands=[(11, 30)]))
    >>> null = comparison.difference("A", "B")
    >>> bool(abs(null.power[0]) < 4 * null.error[0])
    True
    """

    p_value: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Differences:
    observed: BandPowers
    simulated: list[BandPowers]
    noiseless: list[BandPowers]


def common_masks(analysis: Analysis, field: str, two_maps: TwoMaps) -> tuple[Footprint, ...] | None:
    """The sky that two experiments share in one field, on the pixels of each, if there is any."""
    view = analysis.of(2 * field)
    if not all(view.survey.channels[e].present for e in two_maps):
        return None
    return analysis.keep(_common_masks, *(view.loaded(e).instrument.footprint for e in two_maps))


def _lmax(analysis: Analysis, two_maps: TwoMaps) -> int:
    views = [analysis.of(2 * field) for field in analysis.settings.fields]
    reaches = [
        v.instrument(e).lmax for v in views for e in two_maps if v.survey.channels[e].present
    ]
    return min(last_multipole(analysis.settings.bands), *reaches)


def _band_powers(analysis: Analysis, sky: Realisation) -> BandPowers:
    """Of the run's own maps, unless the `sky` is a study's. Each is made once."""
    maps: dict[object, np.ndarray] = {}
    harmonics: dict[object, np.ndarray] = {}

    def under(view: Analysis, e: int, common: Footprint, lmax: int) -> np.ndarray:
        channel = view.survey.spin, e
        if channel not in maps:
            maps[channel] = stages.map_values(stages.observation(view.survey, sky, e))
        if (key := (channel, common.digest, lmax)) not in harmonics:
            footprint = view.loaded(e).instrument.footprint
            harmonics[key] = nulls.harmonics_under(
                common, footprint, maps[channel], lmax, view.frame
            )
        return harmonics[key][view.survey.row]

    powers = {}
    shares = stacked([analysis.window(j).weights for j in analysis.bands])
    for two_maps in combinations(analysis.enabled, 2):
        fields = {}
        for field in analysis.settings.fields:
            if masks := common_masks(analysis, field, two_maps):
                view = analysis.of(2 * field)
                lmax = _lmax(analysis, two_maps)
                x, y = (under(view, e, mask, lmax) for e, mask in zip(two_maps, masks, strict=True))
                first, second = (view.loaded(e).instrument for e in two_maps)
                fields[field] = Difference.of(x, y, nulls.inverse_beams(first, second, lmax))
        for pair in analysis.pairs:
            if set(pair) <= set(fields):
                pseudo = nulls.pseudo_spectra(fields[pair[0]], fields[pair[1]])
                powers[two_maps, pair] = pseudo @ shares[:, : pseudo.shape[1]].T
    return powers


def differences(analysis: Analysis, work: Callable[[Iterable[Phase]], None]) -> Differences:
    """The band powers of every two maps' difference. One set of simulations serves them all."""
    observed = _band_powers(analysis, analysis.sky)
    # Each data set gets its own stretch of the probes, or their luck would bias every test alike.
    first = next(iter(observed.values()), np.ones((2, 1)))
    label = int(abs(np.frexp(first[1, 0])[0]) * 1000)
    count = max(_SIMULATIONS, 2 * len(analysis.bands))
    studies: dict[int, BandPowers] = {}

    def simulate(index: int) -> None:
        noise_scale = analysis.settings.noise_scale * (index < count)
        sky = probes.gaussian(label * (count + _NOISELESS) + index, analysis.theory, noise_scale)
        studies[index] = _band_powers(analysis, sky)

    indices = range((count + _NOISELESS) * bool(observed))
    work([("Simulating the differences", [partial(simulate, index) for index in indices])])
    every = [studies[index] for index in indices]
    return Differences(observed=observed, simulated=every[:count], noiseless=every[count:])


def _empty(analysis: Analysis, notes: list[str]) -> NullSpectrum:
    nothing = np.zeros(len(notes))
    spectrum = spectrum_of(
        [analysis.window(j) for j in analysis.bands],
        power=nothing + np.nan,
        covariance=np.zeros((0, 0)),
        responses=np.zeros((0, last_multipole(analysis.settings.bands) + 1)),
        kept=nothing,
        modes=nothing,
        notes=notes,
    )
    return NullSpectrum(**vars(spectrum), p_value=np.nan)


def _why_empty(analysis: Analysis, j: int, two_maps: TwoMaps) -> str:
    """It is the empty string if band j is not."""
    for field in analysis.pair:
        view = analysis.of(2 * field)
        for e in two_maps:
            if not (
                view.survey.channels[e].present and band_beam(view.window(j), view.instrument(e))
            ):
                return why_empty(view, j, [e])
        if not common_masks(analysis, field, two_maps):
            return APART
    is_reached = analysis.settings.bands[j][1] <= _lmax(analysis, two_maps)
    return "" if is_reached else "One of the maps does not reach this band in every field."


def null_spectrum(analysis: Analysis, every: Differences, two_maps: TwoMaps) -> NullSpectrum:
    """In the analysis's pair of fields."""
    notes = [_why_empty(analysis, j, two_maps) for j in analysis.bands]
    if not (full := [j for j, note in enumerate(notes) if not note]):
        return _empty(analysis, notes)
    key = two_maps, analysis.pair
    simulated = np.array([one[key][:, full] for one in every.simulated])
    noiseless = np.array([one[key][:, full] for one in every.noiseless])
    null = nulls.null_of(
        every.observed[key][:, full], simulated, None if analysis.is_mixed else noiseless
    )

    instruments = []
    for field in analysis.pair:
        masks = common_masks(analysis, field, two_maps)
        assert masks
        instrument = analysis.of(2 * field).loaded(two_maps[0]).instrument
        instruments.append(replace(instrument, footprint=masks[0]))
    x, y = instruments
    windows = [analysis.window(j) for j in analysis.bands]
    responses = nulls.responses(
        [windows[j] for j in full], x, y, _lmax(analysis, two_maps), analysis.frame
    )
    # The masks take this much of a spectrum that is flat across the band.
    through = np.sqrt(np.prod([one.footprint.mean(one.footprint.mask**2) for one in instruments]))
    power = np.full(len(windows), np.nan)
    power[full] = null.excess / through
    kept = np.isfinite(power) * min(x.footprint.fsky, y.footprint.fsky)
    spectrum = spectrum_of(
        windows,
        power=power,
        covariance=null.covariance / through**2,
        responses=responses / through,
        kept=kept,
        modes=4 * np.pi * kept / [window.mode_area for window in windows],
        notes=notes,
    )
    return NullSpectrum(**vars(spectrum), p_value=null.p_value)
