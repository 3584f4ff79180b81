"""Set weighted edges beside the best threshold, and beside the best single experiment.

Every variant's scatter is its simulated error bar. Those come from the same skies, so their ratios
are good to about 1 %. It resumes, as validation.py does.
"""

import sys
from functools import partial

import common
import numpy as np
from simulations import prepared, saved

import nseapp
from nseapp import methods
from nseapp.pipeline.analysis import Analysis

THRESHOLDS = 0.05, 0.2, 0.5, 0.8, 0.9, 0.95, 0.99
LEAST_MODES = 50


def cases():
    quick, polarised = map(nseapp.load_run, ("quick", "quick-polarisation"))
    for edges, shaped in (("tapered", lambda run: run), ("sharp", common.untapered)):
        yield f"`quick`, {edges}", shaped(quick), "TT"
        yield f"`quick-polarisation`, EE, {edges}", shaped(polarised), "EE"
        yield f"`quick-polarisation`, plain BB, {edges}", shaped(polarised), "BB"
    yield "`quick-polarisation`, pure BB", polarised.replace(purify_b=True), "BB"


def scatters(settings, pair):
    """(errors and modes, estimates, bands) of the aggregate and of each experiment."""
    (analysis,) = prepared([Analysis(settings, only_pair=pair)])
    spectra = methods.spectra(analysis, pair)
    each = [spectra[name] for name in ("aggregate", *(e.name for e in settings.experiments))]
    return np.array([[one.error for one in each], [one.modes for one in each]])


def compared(index, run, pair):
    run = run.replace(method="decoupled", errors="simulated")
    variants = [run.replace(edges="weighted", threshold=0.05)]
    variants += [run.replace(edges="threshold", threshold=threshold) for threshold in THRESHOLDS]
    every = np.array(
        [
            saved(f"edges-{index}-{one.edges}-{one.threshold}", partial(scatters, one, pair))
            for one in variants
        ]
    )
    errors = np.where(every[:, 1] >= LEAST_MODES, every[:, 0], np.inf)
    use = np.isfinite(errors[0, 0])
    ours = errors[0, 0, use]
    rivals = errors[1:, 0].min(0), errors[1 + THRESHOLDS.index(0.5), 0], errors[0, 1:].min(0)
    ratios = [(ours / rival[use])[np.isfinite(rival[use])] for rival in rivals]
    return use.sum(), *(f"{ratio.min():.2f}–{ratio.max():.2f}" for ratio in ratios)


if __name__ == "__main__":
    common.print_table(
        ["run", "bands", "over the best threshold", "over 0.5", "over the best experiment"],
        (
            (name, *compared(index, run, pair))
            for index, (name, run, pair) in enumerate(cases())
            if str(index) in sys.argv[1:] or not sys.argv[1:]
        ),
    )
