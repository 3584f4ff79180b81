"""A whole run, as steps that any scheduler can spread over threads, and its result."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any
from warnings import catch_warnings

from threadpoolctl import threadpool_limits

from .. import methods
from ..checks.measuring import checking
from ..checks.report import checks, failures, needs_checks
from ..files.runs import located
from ..pipeline import splits
from ..pipeline.advice import advice, rough_bias
from ..pipeline.analysis import Analysis
from ..pipeline.memory import steps_at_once
from ..pipeline.responses import band_responses, is_probed, preparing_masks
from ..pipeline.stages import instrument_of
from ..pipeline.steps import Phase, Step
from ..pipeline.warnings import inputs, warnings
from ..settings import Settings
from ..settings.methods import needlet_method
from ..support.cache import BRIEF, FIELDS
from ..support.errors import warn
from .refusals import assumptions, refuse_contradicted, refuse_misfits, refuse_mixing
from .result import Result

Progress = Callable[[str, int, int], None]  # What is being done, steps done, steps in all.


def loading(analysis: Analysis) -> Iterator[Phase]:
    """Any bad file or key shows in these phases."""
    channels = [(field, e) for field in analysis.each_field for e in analysis.experiments]
    yield "Loading maps", [partial(field.loaded, e) for field, e in channels]
    every = [channel for field in analysis.each_field for channel in field.survey.channels]
    if pure := [channel for channel in every if channel.pure]:
        steps: list[Step] = [partial(analysis.keep, instrument_of, channel) for channel in pure]
        yield "Finding the masks' slopes", steps
    yield "Checking the run", [partial(refuse_misfits, analysis)]


def vetting(analysis: Analysis) -> Iterator[Phase]:
    """What forbids a spectrum of the loaded maps themselves. A study needs only their settings."""
    refuse_mixing(analysis)
    if assumptions(analysis):
        yield checking(analysis)
        yield "Checking the run", [partial(refuse_contradicted, analysis)]


def transforming(analysis: Analysis) -> Phase:
    """The harmonics of maps and masks, which all bands share."""
    steps: list[Step] = []
    for e in analysis.experiments:
        for field in analysis.each_field:
            steps += [partial(field.harmonics, e), partial(field.instrument_harmonics, e)]
            if e in field.with_splits:
                steps.append(partial(field.keep, splits.factors, field.survey, e))
    if analysis.settings.is_decoupled:
        steps += preparing_masks(analysis)
    return "Transforming maps", steps


def band_step(analysis: Analysis, j: int, with_bias: bool = False) -> None:
    """Band j's sums, and all else that takes the same maps and weights.

    That is the response, if the method undoes it or the exact bias is wanted; or else a rough bias.
    """
    is_decoupled = analysis.settings.is_decoupled
    # None is the method's own kind of spectrum, and False the auto-spectrum beside a cross one.
    kinds = (None, False) if analysis.has_autos else (None,)
    with FIELDS.holding({}):  # The cache may have no room for the maps.
        for needed, cross in product(analysis.needed, kinds):
            weights: dict[Hashable, Any] = {}  # The sums find them for as long as this lives.
            with BRIEF.holding(weights):
                if is_decoupled or (with_bias and cross is None):
                    band_responses(needed, j, cross)
                elif cross is None and not analysis.study:
                    rough_bias(needed, j)
            needed.band(j, cross)


def finding_bias(analysis: Analysis) -> Phase:
    """The response of every band, for the expected bias of a method that leaves that in."""
    shared = [] if is_probed(analysis) else preparing_masks(analysis)
    steps = [partial(band_step, analysis, j, with_bias=True) for j in analysis.bands]
    return "Finding the bias", [*shared, *steps]


def phases(analysis: Analysis, *, is_forecast: bool = False) -> Iterator[Phase]:
    """Each phase's steps must be done before the next phase is asked for."""
    yield from loading(analysis)
    if not (is_forecast or analysis.sky.in_study):
        yield from vetting(analysis)
    if analysis.settings.has_needlets:
        yield transforming(analysis)
        yield "Bands", [partial(band_step, analysis, j) for j in analysis.bands]
    yield from methods.after_bands(analysis)


def _phases_and_checks(analysis: Analysis) -> Iterator[Phase]:
    yield from phases(analysis)
    if needs_checks(analysis):
        yield checking(analysis)


def work(plan: Iterable[Phase], progress: Progress | None = None) -> None:
    """Do the phases in order, each on a few threads."""
    # BLAS threads spin while they wait, on the cores that the transforms need.
    # Threads that silence a library at once can leave it so, which would hide our warnings too.
    with (
        threadpool_limits(1, "blas"),
        catch_warnings(),
        ThreadPoolExecutor(steps_at_once()) as pool,
    ):
        for label, steps in plan:
            for done, _ in enumerate(pool.map(lambda step: step(), steps), 1):
                if progress:
                    progress(label, done, len(steps))


def checked(
    settings: Settings, pair: str | None = None, progress: Progress | None = None
) -> Analysis:
    """An analysis whose files have been found and read, so that bad input has been refused."""
    analysis = Analysis(located(settings), only_pair=pair)
    work(loading(analysis), progress)
    return analysis


def result(analysis: Analysis) -> Result:
    """What an analysis gives. It is quick once its phases are done."""
    settings = analysis.settings
    pairs = analysis.pairs
    autos = {}
    if settings.is_cross:
        auto = settings.replace(method=needlet_method(cross=False, decoupled=settings.is_decoupled))
        other = Analysis(auto, approximate_above=analysis.approximate_above)
        autos = {pair: methods.spectra(other, pair)["aggregate"] for pair in pairs}
    return Result(
        settings=settings,
        pair=pairs[0],
        by_pair={pair: methods.spectra(analysis, pair) for pair in pairs},
        skies={pair: analysis.of(pair).spectrum for pair in settings.pairs},
        bands=tuple(map(analysis.window, analysis.bands)),
        warnings=warnings(analysis),
        autos=autos,
        inputs=inputs(analysis),
    )


def with_every_warning(plain: Result, analysis: Analysis) -> Result:
    """A result as it is saved: with its maps' checks, if they need any, and with the advice."""
    every = checks(analysis) if needs_checks(analysis) else ()
    said = *warnings(analysis, failures(every)), *advice(analysis)
    return replace(plain, checks=every, warnings=said)


def estimate(settings: Settings, *, progress: Progress | None = None) -> Result:
    """Estimate the spectrum with the settings' method.

    Parameters
    ----------
    settings : Settings
        The run.
    progress : callable, optional
        It is called after every step, as `progress(label, done, total)`.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If a file cannot be read, or the run is known to give a wrong spectrum.

    Warns
    -----
    ResultWarning
        For each of the result's `warnings`.

    Examples
    --------
    >>> telescope = nseapp.Experiment(name="A", nside=32, mask={"galaxy": 0.8}, noise=20)
    >>> settings = nseapp.Settings(experiments=[telescope], bands=[(11, 30), (31, 60)])
    >>> result = nseapp.estimate(settings)
    >>> pulls = (result["aggregate"].dl - result.theory) / result["aggregate"].dl_error
    >>> bool(abs(pulls).max() < 4)
    True
    """
    analysis = Analysis(located(settings))
    work(_phases_and_checks(analysis), progress)
    with threadpool_limits(1, "blas"):  # Or they would spin on through a script's next run.
        whole = with_every_warning(result(analysis), analysis)
    warn(whole.warnings)
    return whole
