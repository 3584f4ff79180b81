"""Bias and error bars of an experiment in splits, whose noise is striped, red and uneven.

Each sky is a whole run on new simulated CAR maps, so the noise is measured anew. It resumes.
"""

import os
import sys
from functools import partial

import common
import ground
import numpy as np
import skies
from simulations import SEED, saved

from nseapp import methods
from nseapp.estimation import run
from nseapp.pipeline.analysis import Analysis

SKIES = int(os.environ.get("SKIES", 200))
CASES = {
    "2, equal": dict(count=2),
    "2, unequal, with weights": dict(count=2, is_equal=False, has_weights=True),
    "4, unequal, with no weights": dict(count=4, is_equal=False),
    "8, unequal, with weights": dict(count=8, is_equal=False, has_weights=True),
}
BANDS = [[21, 45], [46, 70], [71, 95], [96, 120]]


def one_sky(case, index):
    """(bias and error bar, pairs, bands), in µK² sr."""
    seed = SEED + 100 + index
    patch = ground.cut_out(ground.image(ground.sky(179, seed, 60), 1), -60, 5, 60, -60)
    experiment = dict(
        name="patch", splits=ground.splits(patch, seed, levels=[60, 0.5, 0.5], **case),
        beam=60, pixel_window=False, apodize=4, polarisation=True,
    )  # fmt: skip
    settings = skies.paper_settings(
        experiments=[experiment], bands=BANDS, fields="TEB", spectrum="planck2018",
        method="decoupled", edges="weighted", errors="analytic",
    )  # fmt: skip
    analysis = Analysis(settings)
    run.work(run.phases(analysis))
    rows = []
    for pair in settings.pairs:
        spectrum = methods.spectra(analysis, pair)["aggregate"]
        truth = spectrum.windows @ analysis.of(pair).spectrum[: spectrum.windows.shape[1]]
        rows.append([spectrum.power - truth, spectrum.error])
    skies.forget()
    return np.swapaxes(rows, 0, 1)


def rows():
    for number, (name, case) in enumerate(CASES.items()):
        if sys.argv[1:] and str(number) not in sys.argv[1:]:
            continue
        every = [saved(f"splits-{number}-{i}", partial(one_sky, case, i)) for i in range(SKIES)]
        offsets, errors = np.swapaxes(every, 0, 1)
        error = np.sqrt(np.mean(errors**2, axis=0))
        bias = offsets.mean(0) / error
        ratio = error / offsets.std(0, ddof=1)
        print(np.round(bias, 2), np.round(ratio, 2), sep="\n", file=sys.stderr)
        spread = f"{ratio.mean():.2f}", f"{ratio.min():.2f}–{ratio.max():.2f}"
        yield name, f"{np.sqrt(np.mean(bias**2)):.2f}", f"{np.abs(bias).max():.2f}", *spread


if __name__ == "__main__":
    print(f"Chance gives a bias ±{SKIES**-0.5:.2f}, and a ratio ±{(2 * SKIES) ** -0.5:.2f}.")
    header = "splits", "rms bias", "largest", "error / scatter", "its range"
    common.print_table(header, rows())
