"""The sums behind the checks. They have bands of their own, so no slider of a band moves them."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from ..engine.constants import COARSE_LMAX
from ..engine.diagnostics.places import Spot, brightest
from ..engine.diagnostics.products import Product, Tiling, product
from ..engine.diagnostics.together import Compared, compare_views
from ..engine.diagnostics.views import (
    Leaks,
    View,
    can_view,
    check_bands,
    mismatch,
    noise_precision,
    views_of,
)
from ..engine.needlets.bands import Band, last_multipole
from ..engine.needlets.coverage import Coverage, cover
from ..engine.sphere.multipoles import padded
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..pipeline.leaks import edge_leak, masked_colour, masked_sky
from ..pipeline.stages import Needlet, Observation, Realisation, Survey
from ..pipeline.steps import Phase
from ..pipeline.theories import Theory, is_zero, other_field, spectrum
from ..settings import Channel
from ..support.cache import MAPS, RESULTS, stage

Input = tuple[np.ndarray, np.ndarray, Leaks]  # Of a view: its a_ℓm, its C_ℓ and its leaks.

# What leaks from other scales comes from a few large modes, and through edges that are finer than
# the mask's harmonics. Under C_ℓ ∝ ℓ⁻⁴ it is up to this many times the closed form.
_MARGIN = 3


@dataclass(frozen=True, kw_only=True)
class Scope:
    """All that the checks of a run depend on. Switching an experiment off does not change it."""

    surveys: tuple[Survey, ...]  # One for each field. B is plain.
    sky: Realisation | None  # That of the simulated maps, or None if the real ones are checked.
    theory: Theory
    noise_scale: float
    gains: tuple[float, ...]  # Of each experiment, without any polarisation efficiency.
    lmax: int

    def survey(self, field: str) -> Survey:
        return next(survey for survey in self.surveys if survey.field == field)

    @property
    def channels(self) -> list[str]:
        """The fields of each kind of channel that the run has: "T", "EB" or both."""
        fields = "".join(survey.field for survey in self.surveys)
        return [group for group in ("T", "EB") if group in fields]

    def having(self, fields: str) -> list[int]:
        """The experiments that have a kind of channel, and show the sky that is checked."""
        channels = enumerate(self.survey(fields[0]).channels)
        return [e for e, one in channels if one.present and bool(one.map) == (self.sky is None)]

    def reach(self, fields: str, e: int) -> int:
        loaded = stages.loaded(self.survey(fields[0]).channels[e])
        return min(self.lmax, loaded.instrument.lmax, *loaded.table_ends.values())

    @property
    def bands(self) -> tuple[Band, ...]:
        return check_bands({self.reach(f, e) for f in self.channels for e in self.having(f)})


def scope_of(analysis: Analysis) -> Scope:
    settings = analysis.settings
    surveys = []
    lmax = COARSE_LMAX  # Maps are checked this far, even if the run's bands end sooner.
    for field in settings.fields:
        plain = analysis.of("TT" if field == "T" else "EE")
        surveys.append(replace(plain.survey, field=field))
        # A spectrum may end, or be padded with zeros, soon after the bands do.
        is_given = ~is_zero(plain.theory, np.arange(spectrum(plain.theory).size))
        lmax = min(lmax, int(np.flatnonzero(is_given).max(initial=0)))
    is_real = any(survey.channels[e].map for survey in surveys for e in analysis.enabled)
    return Scope(
        surveys=tuple(surveys),
        sky=None if is_real else analysis.sky,
        theory=analysis.theory.of("TT"),
        noise_scale=settings.noise_scale,
        gains=tuple(experiment.gain for experiment in settings.experiments),
        lmax=max(last_multipole(settings.bands), lmax),
    )


def _leaks(scope: Scope, field: str, e: int, needlet: Needlet, coverage: Coverage) -> Leaks:
    survey = scope.survey(field)
    instrument = stages.instruments(survey)[e]
    theory = scope.theory.of(2 * field)
    window = coverage.window
    size = window.values.size
    beam = np.where(window.values > 0, instrument.beam[:size], np.inf)

    def unbeamed(values: np.ndarray) -> float:
        return window.band_power(padded(values, size) / beam**2)

    sky = window.band_power(spectrum(theory))
    of_sky = edge_leak(survey, e, needlet, unbeamed(masked_sky(survey, e, theory)), sky)
    of_noise = 0.0
    if colour := instrument.colour:
        excess = unbeamed(colour.excess)
        masked = unbeamed(masked_colour(survey.shared, e))
        level = instrument.noise_level * scope.noise_scale**2
        of_noise = level * max(edge_leak(survey, e, needlet, masked, excess) - excess, 0)
    of_sky = max(sky + _MARGIN * max(of_sky - sky, 0), window.band_power(other_field(theory)))
    return Leaks(of_sky, _MARGIN * of_noise)


@stage(MAPS)
def _t_as_q(of_t: Observation, channel: Channel, lmax: int) -> np.ndarray:
    """(U and Q, a_ℓm): the B that a map of T would give as either, in a polarised `channel`.

    As U it is the same map turned by 45°, which makes B of its E.
    """
    instrument = stages.loaded(channel).instrument
    theirs, ours = stages.loaded(of_t.channel).instrument.footprint, instrument.footprint
    (values,) = theirs.without_dipole(stages.map_values(of_t)) * (theirs.mask > 0)
    is_on_same_pixels = theirs.pixelisation == ours.pixelisation and theirs.pixels == ours.pixels
    if not is_on_same_pixels or theirs.frame != ours.frame:
        values = theirs.resampled(values, ours)
    return instrument.harmonics(np.array([values, 0 * values]), lmax, of_t.frame)


def _leakage_inputs(scope: Scope, e: int, needlet: Needlet, coverage: Coverage) -> dict[str, Input]:
    """T as Q and as U. It has half of T's power, with the beam of Q and U divided out."""
    if "T" not in scope.channels or e not in scope.having("T"):
        return {}
    of_t, of_e = scope.survey("T"), scope.survey("E")
    size = coverage.window.values.size
    theirs, ours = (stages.loaded(survey.channels[e]).instrument for survey in (of_t, of_e))
    if size > theirs.beam.size:
        return {}
    noise = theirs.noise_level * theirs.noise_colour(size)
    in_map = padded(spectrum(scope.theory), size) * theirs.beam[:size] ** 2 + noise
    power = in_map / np.where(coverage.window.values > 0, ours.beam[:size], np.inf) ** 2 / 2
    leaks = Leaks(*np.divide(_leaks(scope, "T", e, needlet, coverage), 2))
    observed = stages.observation(of_t, scope.sky, e)
    as_u, as_q = _t_as_q(observed, of_e.channels[e].as_read, scope.reach("EB", e))
    return {"Q": (as_q, power, leaks), "U": (as_u, power, leaks)}


def band_views(
    scope: Scope, fields: str, band: Band, wanted: list[int]
) -> dict[int, dict[str, View]]:
    """By experiment and by field, for those of the `wanted` experiments that can see the band.

    "Q" and "U" are the B that an experiment's T would give, if it leaked into those.
    """
    survey = scope.survey(fields[0])
    needlet = Needlet(family=stages.SMOOTH, band=band, opening=1.0)
    window = stages.window(needlet)
    every = stages.instruments(survey)
    wanted = [e for e in wanted if band[1] <= scope.reach(fields, e) and can_view(window, every[e])]
    if not wanted:
        return {}
    # An instrument that reaches no band takes no part, and keeps the others in their places.
    instruments = [one if e in wanted else replace(one, lmax=0) for e, one in enumerate(every)]
    harmonics = {e: stages.instrument_harmonics(survey, every[e]) for e in wanted}
    in_place = [harmonics.get(e, harmonics[wanted[0]]) for e in range(len(every))]
    coverage = cover(window, instruments, in_place, stages.frame_of(survey), follows_edges=False)
    views = {}
    for e in coverage.experiments:
        inputs = {
            field: (
                stages.map_harmonics(scope.survey(field), scope.sky, e),
                spectrum(scope.theory.of(2 * field)),
                _leaks(scope, field, e, needlet, coverage),
            )
            for field in fields
        }
        if "B" in fields:
            inputs |= _leakage_inputs(scope, e, needlet, coverage)
        precision = noise_precision(window, every[e], stages.loaded(survey.channels[e]).scatter)
        made = views_of(coverage, e, list(inputs.values()), scope.noise_scale, precision)
        views[e] = dict(zip(inputs, made, strict=True))
    return views


def tiling_of(scope: Scope, fields: str, *experiments: int) -> Tiling:
    """That of the smallest of them."""
    channels = [scope.survey(fields[0]).channels[e] for e in experiments]
    return Tiling.for_sky(min(stages.loaded(one).instrument.footprint.fsky for one in channels))


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured:
    """One band. Whatever keeps too little sky there is left out."""

    products: dict[tuple[int, str], Product]  # By experiment and pair of fields.
    spots: dict[tuple[int, str], Spot]  # By experiment and field.
    compared: dict[tuple[int, int, str], Compared]  # By two experiments and field.


def _add_alone(
    out: Measured, e: int, views: dict[str, View], earlier: dict[str, View], tiling: Tiling
) -> None:
    """One channel's `views`, by field. `earlier` has the experiment's T, if that is another.

    Those of T as Q and U serve nothing else, and are taken out.
    """
    for stokes in "QU":
        if stokes in views and (leakage := product(views["B"], views.pop(stokes))):
            out.products[e, f"T{stokes}"] = leakage
    for field, view in views.items():
        if square := product(view, view, tiling):
            out.products[e, 2 * field] = square
            out.spots[e, field] = brightest(view, square)
    every = earlier | views
    for x, y in combinations(every, 2):
        if mixed := product(every[x], every[y]):
            out.products[e, x + y] = mixed


def _add_together(
    out: Measured, scope: Scope, fields: str, views: dict[int, dict[str, View]]
) -> None:
    instruments = stages.instruments(scope.survey(fields[0]))
    for a, b in combinations(views, 2):
        unlike = mismatch(views[a][fields[0]].window, instruments[a], instruments[b])
        tiling = tiling_of(scope, fields, a, b)
        for field, compared in compare_views(views[a], views[b], unlike, tiling).items():
            out.compared[a, b, field] = compared


@stage(RESULTS)
def measured(scope: Scope, band: Band) -> Measured:
    out = Measured(products={}, spots={}, compared={})
    earlier: dict[int, dict[str, View]] = {}
    for fields in scope.channels:
        views = band_views(scope, fields, band, scope.having(fields))
        for e in views:
            _add_alone(out, e, views[e], earlier.get(e, {}), tiling_of(scope, fields, e))
        _add_together(out, scope, fields, views)
        earlier = views
    return out


def checking(analysis: Analysis) -> Phase:
    """Its maps must have been loaded."""
    scope = scope_of(analysis)
    return "Checking the maps", [partial(analysis.keep, measured, scope, b) for b in scope.bands]
