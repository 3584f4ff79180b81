"""Print the polarisation table of docs/validation.md. It resumes, as validation.py does."""

import os
from functools import partial

import common
import numpy as np
import skies
from scipy import stats
from simulations import SEED, prepared, saved

from nseapp import methods
from nseapp.studies.monte_carlo import on_one_sky, sample
from nseapp.studies.statistics import summarise

SKIES, LEAST_MODES = int(os.environ.get("SKIES", 400)), 50
RUN = skies.paper_settings(
    fields="TEB",
    spectrum="planck2018",
    method="decoupled",
    threshold=0.5,
    seed=int(os.environ.get("SEED", SEED + 5)),
    bands=[[2, 20], [21, 40], [31, 60], [51, 80], [71, 100], [91, 120], [111, 150]],
    experiments=[
        dict(name="wide", nside=64, mask=dict(galaxy=0.7), apodize=5, beam=70,
             noise=dict(uk_arcmin=4, pattern="scan"), polarisation=True),
        dict(name="patch", nside=128, mask=dict(discs=[[300, -50, 30]]), apodize=3, beam=35,
             noise=dict(uk_arcmin=1), polarisation=True),
    ],
)  # fmt: skip
SHARP = common.untapered(RUN)
VARIANTS = {
    "`decoupled`": RUN,
    "`decoupled`, pure B": RUN.replace(purify_b=True),
    "weighted, sharp edges": SHARP.replace(edges="weighted", threshold=0.05),
    "weighted, pure B": RUN.replace(edges="weighted", threshold=0.05, purify_b=True),
    "`decoupled`, sharp edges": SHARP,
    "`cross-decoupled`, weighted, pure B": RUN.replace(
        method="cross-decoupled", edges="weighted", threshold=0.05, purify_b=True
    ),
    "`pcl-weighted`": RUN.replace(method="pcl-weighted"),
    "`pcl-weighted`, pure B": RUN.replace(method="pcl-weighted", purify_b=True),
}


def on_sky(index, measure=sample):
    return list(map(measure, prepared(on_one_sky([*VARIANTS.values()], index))))


def described(analysis):
    """For each pair: each estimate's modes, and its windows times the true spectrum."""
    spectra = {pair: methods.spectra(analysis, pair).values() for pair in analysis.pairs}
    return {
        pair: np.array(
            [(s.modes, s.windows @ analysis.of(pair).spectrum[: s.windows.shape[1]]) for s in own]
        )
        for pair, own in spectra.items()
    }


def accuracy(studies, descriptions):
    for (name, study), description in zip(studies.items(), descriptions, strict=True):
        for pair, own in description.items():
            one, use = study.of(pair), own[:, 0] >= LEAST_MODES
            bias, ratio = ((one.mean - own[:, 1]) / one.error)[use], (one.error / one.sd)[use]
            chance = (stats.sem(one.powers) / one.error)[use]
            yield (
                name, pair, use.sum(), f"{np.abs(bias).max():.2f}",
                np.sum(np.abs(bias) > 0.2 + 2 * chance), f"{ratio.min():.2f} to {ratio.max():.2f}",
                np.sum(np.abs(ratio - 1) > 0.1 + 2 / np.sqrt(2 * SKIES)),
            )  # fmt: skip


def main():
    name = f"polarisation-{RUN.seed}"
    samples = zip(*(saved(f"{name}-{i}", partial(on_sky, i)) for i in range(SKIES)), strict=True)
    studies = dict(zip(VARIANTS, map(summarise, VARIANTS.values(), samples), strict=True))
    descriptions = saved(f"{name}-modes", partial(on_sky, 0, described))
    header = "run", "pair", "cells", "largest bias", "over 0.2", "error / scatter", "over 10 %"
    common.print_table(header, accuracy(studies, descriptions))


if __name__ == "__main__":
    main()
