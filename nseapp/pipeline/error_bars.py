"""Which bands' error bars are simulated, and the stages that simulate them."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np

from ..cache import FIELDS, MAPS, RESULTS, is_ready, key_of, stage
from ..engine.covariance.between_bands import CalibratedBand, is_doubtful
from ..engine.covariance.sky_products import (
    SampledGamma,
    SimulatedField,
    sampled_gamma,
    samples_of,
    sky_products,
)
from ..engine.instrument.instrument import Instrument
from ..engine.instrument.simulation import (
    band_limited_noise,
    random_polarisation,
    random_sky,
    signs,
)
from ..engine.needlets.coverage import band_beam
from ..engine.sphere.harmonics import filtered
from ..files.theory import SKY_PAIRS
from ..interruption import stop_if_stale
from . import band_sums, stages
from .analysis import Analysis
from .calibration import response
from .method import Phase, Step
from .stages import BandChoice, Needlet, Survey
from .theories import Theory, spectrum, with_other_field

# A band takes the skies of the first tier that holds it: that tier's last multipole, and how many.
# Bands with few modes need the most.
_TIERS = {96: 128, 192: 64, 384: 48} | dict.fromkeys([640, 1024, 1536, 2304, 4608, 10_000], 32)
_ABOVE = 256  # How far above a tier the skies of T go. E is bluer, and goes as far as it can.
_BATCH = 16  # The skies of one step.
_MOST_BYTES = 2e9  # Of the skies behind one estimate in one band, unless they are asked for.


@dataclass(frozen=True, kw_only=True)
class _Skies:
    """Some skies with one experiment's noise. Those of a higher tier only add detail to them."""

    theory: Theory
    noise_scale: float
    name: str  # The experiment's, on which its noise depends.
    frame: str
    lmax: int
    numbers: tuple[int, int]  # The first, and the one after the last.
    in_study = True  # So they are kept apart from the run's own maps.

    def batches(self) -> list["_Skies"]:
        starts = range(*self.numbers, _BATCH)
        return [replace(self, numbers=(start, start + _BATCH)) for start in starts]


def _tier(last: int) -> tuple[int, int]:
    return next(tier for tier in _TIERS.items() if tier[0] >= last)


def bytes_of_skies(last: int) -> float:
    """What one field of one experiment's skies takes, for a band that ends at `last`."""
    lmax, count = _tier(last)
    return 4 * lmax**2 * count


def _skies(survey: Survey, theory: Theory, noise_scale: float, needlet: Needlet, e: int) -> _Skies:
    lmax, count = _tier(needlet.band[1])
    return _Skies(
        theory=theory,
        noise_scale=noise_scale,
        name=survey.channels[e].name,
        frame=stages.frame_of(survey),
        lmax=lmax,
        numbers=(0, count),
    )


def _skies_of(choice: BandChoice) -> tuple[Theory, float, Needlet]:
    """What a choice's skies depend on. All pairs of fields share them."""
    return choice.theory.of("TT"), choice.noise_scale, choice.needlet


@stage(MAPS)
def _coarsened(instrument: Instrument, lmax: int) -> Instrument:
    """On pixels that hold twice `lmax`. Any coarser, and their corners would leak."""
    return instrument.coarsened(2 * lmax - 1)


@stage(MAPS, on_disk=True)
def _harmonics(skies: _Skies, instrument: Instrument) -> np.ndarray:
    """(skies, fields, a_ℓm) of an instrument's masked maps."""
    coarse = _coarsened(instrument, skies.lmax)
    if not coarse.spin:
        coarse = replace(coarse, beam=coarse.beam[: skies.lmax + _ABOVE + 1])
    reach = coarse.beam.size - 1
    pairs = SKY_PAIRS if coarse.spin else ["TT"]
    spectra = {pair: spectrum(skies.theory.of(pair)) for pair in pairs}
    every = []
    for index in range(*skies.numbers):
        stop_if_stale()
        seed = 0, stages.ERROR_BARS, index
        if coarse.spin:
            # Large pixels would let through to pure B the E that the real ones do not.
            sky = coarse.without_unseen(random_polarisation(spectra, reach, seed, signs))
        else:
            sky = random_sky(spectra["TT"], reach, seed, draw=signs)
        noise = band_limited_noise(coarse, seed, skies.name) * np.float32(skies.noise_scale)
        values = coarse.sampled(filtered(sky, coarse.beam), noise, skies.frame)
        every.append(coarse.harmonics(values, min(skies.lmax, instrument.lmax), skies.frame))
    return np.array(every, np.complex64)


@stage(FIELDS)
def _gamma(
    survey: Survey, theory: Theory, noise_scale: float, needlet: Needlet, e: int
) -> SampledGamma:
    skies = _skies(survey, theory, noise_scale, needlet, e)
    instrument = stages.instruments(survey)[e]
    harmonics = [alm for batch in skies.batches() for alm in _harmonics(batch, instrument)]
    return sampled_gamma(
        stages.coverage(survey, needlet), e, [alm[survey.row] for alm in harmonics]
    )


@stage(RESULTS, on_disk=True)
def _products(choice: BandChoice) -> np.ndarray:
    """Those of a choice of one estimate."""
    (members,) = choice.members
    fields = []
    for survey, coverage in zip(choice.surveys, band_sums.coverages(choice), strict=True):
        gammas = {e: _gamma(survey, *_skies_of(choice), e) for e in members if coverage.sizes[e]}
        fields.append(SimulatedField(coverage=coverage, gammas=gammas))
    return sky_products(fields, band_sums.weighting(choice), list(members)).astype(np.float32)


def calibrated_band(analysis: Analysis, j: int) -> CalibratedBand:
    """Band j's sums, with their response."""
    return CalibratedBand(
        estimate=analysis.band(j),
        response=response(analysis, j),
        weighting=analysis.weighting(j),
        has_weighted_edges=analysis.settings.has_weighted_edges,
    )


def _is_doubtful(analysis: Analysis, j: int, k: int) -> bool:
    return analysis.keeps_sky(j, k) and is_doubtful(calibrated_band(analysis, j), k)


def _is_too_large(analysis: Analysis, j: int, k: int) -> bool:
    window = analysis.window(j)
    instruments = map(analysis.instrument, analysis.choice(j).members[k])
    fields = sum(1 + bool(one.spin) for one in instruments if band_beam(window, one))
    return fields * bytes_of_skies(window.band[1]) > _MOST_BYTES


def is_simulated(analysis: Analysis, j: int, k: int) -> bool:
    """Whether estimate k's error bar in band j is."""
    errors = analysis.settings.errors
    if analysis.settings.bands[j][1] > analysis.last_simulated:
        return False
    if errors == "auto":
        return _is_doubtful(analysis, j, k) and not _is_too_large(analysis, j, k)
    return errors == "simulated" and analysis.keeps_sky(j, k)


def is_sampled(analysis: Analysis, j: int, k: int) -> bool:
    """Whether band j needs samples. EE also does where BB's error bar is simulated, if both are
    wanted, since false B correlates the two."""
    if analysis.pair == "EE" and "BB" in analysis.pairs and analysis.keeps_sky(j, k):
        return is_simulated(analysis, j, k) or is_simulated(analysis.of("BB"), j, k)
    return is_simulated(analysis, j, k)


def left_in_doubt(analysis: Analysis) -> list[int]:
    """The bands in which the aggregate's error bar is doubtful, and yet analytic."""
    return [
        j
        for j in analysis.bands
        if _is_doubtful(analysis, j, 0) and not is_simulated(analysis, j, 0)
    ]


def _choice(analysis: Analysis, j: int, k: int) -> BandChoice:
    """That of one estimate alone. Iterated weights are simulated as the prior's."""
    choice = analysis.choice(j)
    return replace(choice, members=(choice.members[k],), iterate=False, with_splits=()).without_maps


def samples(analysis: Analysis, j: int, k: int) -> np.ndarray:
    """Those of estimate k's sum in band j.

    They are scaled, where that is known, to the mean that the sum has on the real pixels.
    """
    products = analysis.keep(_products, _choice(analysis, j, k)).astype(float)
    band = analysis.band(j)
    samples = samples_of(products) * band.inflation[k]
    if analysis.is_mixed or analysis.method.cross:
        return samples
    mean = response(analysis, j).mean(with_other_field(analysis.theory))[k]
    level = (band.prior[k] if analysis.weighting(j).iterate else mean) + band.noise[k]
    return samples * level / (np.diag(products).mean() or np.inf)


def _waiting(analysis: Analysis, j: int) -> list[BandChoice]:
    """Band j's products that are wanted and not made. A pair needs those that leak into it too."""
    wanted = [
        _choice(view, j, k)
        for pair in map(analysis.of, analysis.pairs)
        for k in range(len(analysis.estimates))
        if is_sampled(pair, j, k)
        for view in (pair, *map(pair.source, pair.method.sources(pair)))
        if view.keeps_sky(j, k)
    ]
    return [choice for choice in wanted if not is_ready(_products, choice)]


def _hold(held: dict[Hashable, Any], skies: _Skies, instrument: Instrument) -> None:
    with MAPS.holding(held):
        _harmonics(skies, instrument)


def _simulate(analysis: Analysis, choices: list[BandChoice]) -> None:
    with FIELDS.holding({}):  # They share their γ, for which the cache may have no room.
        for choice in choices:
            analysis.keep(_products, choice)


def simulate_band(analysis: Analysis, j: int) -> None:
    """Band j's share of `simulating`, for a caller that has its maps at hand."""
    _simulate(analysis, _waiting(analysis, j))


def _ingredients(analysis: Analysis, choice: BandChoice) -> Iterator[tuple[_Skies, Instrument]]:
    """The arguments of all the `_harmonics` that a choice needs."""
    for survey, e in product(choice.surveys, choice.members[0]):
        instrument = analysis.of(2 * survey.field).instrument(e)
        if band_beam(stages.window(choice.needlet), instrument):
            skies = _skies(survey, *_skies_of(choice), e)
            yield from ((batch, instrument) for batch in skies.batches())


def simulating(analysis: Analysis) -> Phase:
    """The error bars that are not made yet, after the skies that they need."""
    bands = [waiting for j in analysis.bands if (waiting := _waiting(analysis, j))]
    held: dict[Hashable, Any] = {}  # For as long as the steps are.
    shared: dict[object, Step] = {
        key_of(arguments): partial(_hold, held, *arguments)
        for choice in chain(*bands)
        for arguments in _ingredients(analysis, choice)
    }
    steps = [partial(_simulate, analysis, waiting) for waiting in bands]
    return "Simulating error bars", [*shared.values(), *steps]
