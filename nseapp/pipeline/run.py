"""A whole run, as steps that any scheduler can spread over threads, and its result."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ..engine.transforms import THREADS
from ..files.runs import located
from ..settings import Settings
from ..settings.run import uses_needlets
from .contradictions import contradictions
from .needlet_spectra import exact_window, needlet_spectra
from .noise_test import SIMULATIONS, noise_test, null_excess
from .pseudo_spectra import deconvolved, pseudo_spectra
from .refusals import check_together
from .result import Result, Spectrum
from .stages import Analysis, Step

Progress = Callable[[str, int, int], None]  # What is being done, steps done, steps in all.
Phase = tuple[str, list[Step]]

# Each step threads its own transforms; a second one fills the gaps, and more only cost memory.
WORKERS = min(THREADS, 2)


def loading(analysis: Analysis) -> Iterator[Phase]:
    """Any bad input shows in these phases."""
    yield "Loading maps", [partial(analysis.loaded, e) for e in analysis.experiments]
    yield "Checking the run", [partial(check_together, analysis)]


def transforming(analysis: Analysis) -> Phase:
    stages = analysis.harmonics, analysis.levels
    return "Transforming maps", [
        partial(stage, e) for e in analysis.experiments for stage in stages
    ]


def band_step(analysis: Analysis, j: int) -> None:
    """All that band j needs, while its fields are at hand."""
    analysis.band(j)
    if analysis.cross:
        analysis.band(j, cross=True)


def refinement(analysis: Analysis) -> Phase:
    """The slow steps of the method, once the band steps are done."""
    if analysis.settings.method == "decoupled":
        full = [
            (j, k) for j in analysis.bands for k in np.flatnonzero(analysis.band(j).kept).tolist()
        ]
        return "Exact bandpower windows", [partial(exact_window, analysis, *pair) for pair in full]
    if analysis.cross and not analysis.draw:
        overlap = any(analysis.band(j, cross=True).kept[0] for j in analysis.bands)
        steps = range(SIMULATIONS * overlap)
        return "Testing the noise model", [partial(null_excess, analysis, i) for i in steps]
    if not uses_needlets(analysis.settings):
        return "Mode coupling", [partial(deconvolved, analysis, e) for e in analysis.enabled]
    return "", []


def phases(analysis: Analysis) -> Iterator[Phase]:
    """Each phase's steps must be done before the next phase is asked for."""
    yield from loading(analysis)
    if uses_needlets(analysis.settings):
        yield transforming(analysis)
        yield "Bands", [partial(band_step, analysis, j) for j in analysis.bands]
    yield refinement(analysis)


def work(plan: Iterable[Phase], progress: Progress | None = None) -> None:
    # BLAS threads spin while they wait, on the cores that the transforms need.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(WORKERS) as pool:
        for label, steps in plan:
            for done, _ in enumerate(pool.map(lambda step: step(), steps), 1):
                if progress:
                    progress(label, done, len(steps))


def spectra(analysis: Analysis) -> dict[str, Spectrum]:
    return (needlet_spectra if uses_needlets(analysis.settings) else pseudo_spectra)(analysis)


def theory(analysis: Analysis) -> np.ndarray:
    windows = map(analysis.window, analysis.bands)
    return np.array([w.band_power(analysis.spectrum) * w.dl_factor for w in windows])


def warnings(analysis: Analysis) -> tuple[str, ...]:
    return tuple(warning for e in analysis.enabled for warning in contradictions(analysis, e))


def result(analysis: Analysis) -> Result:
    test = noise_test(analysis) if analysis.cross else None
    return Result(analysis.settings, spectra(analysis), theory(analysis), warnings(analysis), test)


def estimate(settings: Settings, *, progress: Progress | None = None) -> Result:
    """Estimate the spectrum. `progress(label, done, total)` is called after every step."""
    analysis = Analysis(located(settings))
    work(phases(analysis), progress)
    return result(analysis)
