"""A whole run, as steps that any scheduler can spread over threads, and its result."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from ..engine.transforms import all_threads
from ..files.runs import located
from ..machine import memory
from ..settings import Settings
from .advice import advice, rough_bias
from .analysis import Analysis
from .checks import check_together
from .method import Phase
from .result import Result
from .warnings import inputs, warnings

Progress = Callable[[str, int, int], None]  # What is being done, steps done, steps in all.

_STEP_BYTES = 4 * 10**9  # What a band of a few maps at nside 2048 takes.


def steps_at_once() -> int:
    """Only a step's transforms are threaded, and they are half of it. More steps fill the gaps."""
    count = all_threads()
    return min(count, max(min(count // 2, memory() // _STEP_BYTES), 2))


def loading(analysis: Analysis) -> Iterator[Phase]:
    """Any bad input shows in these phases."""
    yield "Loading maps", [partial(analysis.loaded, e) for e in analysis.experiments]
    yield "Checking the run", [partial(check_together, analysis)]


def transforming(analysis: Analysis) -> Phase:
    """The harmonics of maps and masks, which all bands share."""
    stages = analysis.harmonics, analysis.mask_harmonics
    return "Transforming maps", [
        partial(stage, e) for e in analysis.experiments for stage in stages
    ]


def band_step(analysis: Analysis, j: int) -> None:
    """All that band j needs, while its fields are at hand."""
    analysis.band(j)
    if analysis.method.beside and not analysis.sky.in_study:
        analysis.band(j, cross=False)
    if analysis.method.band_by_band and not analysis.sky.in_study:
        rough_bias(analysis, j)


def finishing(analysis: Analysis) -> Phase:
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


def result(analysis: Analysis) -> Result:
    """What an analysis gives. It is quick once its phases are done."""
    settings, method = analysis.settings, analysis.method
    spectra = {pair: method.spectra(analysis, pair) for pair in settings.pairs}
    skies = dict.fromkeys(settings.pairs, analysis.spectrum)
    bands = tuple(map(analysis.window, analysis.bands))
    first, auto = settings.pairs[0], None
    if method.beside:
        other = Analysis(settings.replace(method=method.beside))
        auto = other.method.spectra(other, first)["aggregate"]
    said = warnings(analysis), method.noise_test(analysis), auto, inputs(analysis)
    return Result(settings, first, spectra, skies, bands, *said)


def estimate(settings: Settings, *, progress: Progress | None = None) -> Result:
    """Estimate the spectrum with the settings' method (eq. 25 for the published one).

    `progress(label, done, total)` is called after every step. Bad input raises `InputError`.
    """
    analysis = Analysis(located(settings))
    work(phases(analysis), progress)
    found = result(analysis)
    return replace(found, warnings=(*found.warnings, *advice(analysis)))
