"""A whole run, as steps that any scheduler can spread over threads, and its result."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from ..cache import FIELDS
from ..engine.transforms import all_threads
from ..files.runs import located
from ..machine import memory
from ..settings import Settings
from .advice import advice, rough_bias
from .analysis import Analysis
from .checks import check_together
from .method import Phase
from .result import Result
from .stages import instrument
from .warnings import inputs, warnings

Progress = Callable[[str, int, int], None]  # What is being done, steps done, steps in all.

_STEP_BYTES = 4 * 10**9  # What a band of a few maps at nside 2048 takes.


def steps_at_once() -> int:
    """Only a step's transforms are threaded, and they are half of it. More steps fill the gaps."""
    count = all_threads()
    return min(count, max(min(count // 2, memory() // _STEP_BYTES), 2))


def loading(analysis: Analysis) -> Iterator[Phase]:
    """Any bad input shows in these phases."""
    yield "Loading maps", [partial(s.loaded, e) for s in analysis.sides for e in s.experiments]
    if pure := [side.survey for side in analysis.sides if side.survey.pure]:
        yield (
            "Finding the masks' slopes",
            [partial(analysis.keep, instrument, pure[0], e) for e in analysis.experiments],
        )
    yield "Checking the run", [partial(check_together, analysis)]


def transforming(analysis: Analysis) -> Phase:
    """The harmonics of maps and masks, which all bands share."""
    stages = [stage for side in analysis.sides for stage in (side.harmonics, side.mask_harmonics)]
    return "Transforming maps", [
        partial(stage, e) for e in analysis.experiments for stage in stages
    ]


def band_step(analysis: Analysis, j: int) -> None:
    """All that band j needs, while its fields are at hand."""
    with FIELDS.holding({}):  # The cache may have no room for them.
        for pair in analysis.needed:
            pair.band(j)
            if analysis.method.beside and not analysis.sky.in_study:
                pair.band(j, cross=False)
            if analysis.method.band_by_band and not analysis.sky.in_study:
                rough_bias(pair, j)


def finishing(analysis: Analysis) -> Phase:
    """The method's quick steps, which follow its slow ones."""
    return "Finishing", [partial(analysis.method.finish, analysis, j) for j in analysis.bands]


def phases(analysis: Analysis) -> Iterator[Phase]:
    """Each phase's steps must be done before the next phase is asked for."""
    yield from loading(analysis)
    if analysis.method.needlets:
        yield transforming(analysis)
        yield "Bands", [partial(band_step, analysis, j) for j in analysis.bands]
    yield analysis.method.refinement(analysis)
    yield finishing(analysis)


def work(plan: Iterable[Phase], progress: Progress | None = None) -> None:
    """Do the phases in order, each on a few threads."""
    # BLAS threads spin while they wait, on the cores that the transforms need.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(steps_at_once()) as pool:
        for label, steps in plan:
            for done, _ in enumerate(pool.map(lambda step: step(), steps), 1):
                if progress:
                    progress(label, done, len(steps))


def checked(
    settings: Settings, pair: str | None = None, progress: Progress | None = None
) -> Analysis:
    """An analysis whose files have been found and read, so that bad input has been refused."""
    analysis = Analysis(located(settings), pair=pair)
    work(loading(analysis), progress)
    return analysis


def result(analysis: Analysis) -> Result:
    """What an analysis gives. It is quick once its phases are done."""
    settings, method, pairs = analysis.settings, analysis.method, analysis.pairs
    spectra = {pair: method.spectra(analysis, pair) for pair in pairs}
    skies = {pair: analysis.of(pair).spectrum for pair in settings.pairs}
    bands, autos = tuple(map(analysis.window, analysis.bands)), {}
    if method.beside:
        other = Analysis(settings.replace(method=method.beside))
        autos = {pair: other.method.spectra(other, pair)["aggregate"] for pair in pairs}
    test = method.noise_test(analysis)
    tests = {pairs[0]: test} if test else {}
    return Result(
        settings,
        pairs[0],
        spectra,
        skies,
        bands,
        warnings(analysis),
        tests,
        autos,
        inputs(analysis),
    )


def estimate(settings: Settings, *, progress: Progress | None = None) -> Result:
    """Estimate the spectrum with the settings' method (eq. 25 for the published one).

    `progress(label, done, total)` is called after every step. Bad input raises `InputError`.
    """
    analysis = Analysis(located(settings))
    work(phases(analysis), progress)
    with threadpool_limits(1, "blas"):  # Or they would spin on through a script's next run.
        found = result(analysis)
        return replace(found, warnings=(*found.warnings, *advice(analysis)))
