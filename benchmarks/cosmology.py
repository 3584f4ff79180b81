"""Set the forecast of the Cosmology tab beside fits to simulated skies. It resumes."""

from dataclasses import replace
from functools import partial

import common
import numpy as np
from simulations import SEED, saved

import nseapp
from nseapp.plots.cosmology import SYMBOLS
from nseapp.studies import cosmology
from nseapp.studies.monte_carlo import simulate

SKIES = 200
RUN = nseapp.Settings(
    experiments=[
        dict(name="wide", nside=256, mask=dict(galaxy=0.7), apodize=3, beam=25,
             noise=dict(uk_arcmin=30, pattern="scan"), polarisation=True),
        dict(name="patch", nside=512, mask=dict(discs=[[0, -90, 45]]), apodize=2, beam=6,
             noise=dict(uk_arcmin=10), polarisation=True),
    ],
    bands=[[2, 20], [21, 60], *([first, first + 79] for first in range(61, 940, 80))],
    spectrum="planck2018", method="decoupled", threshold=0.5, seed=SEED, fields="TEB",
)  # fmt: skip


def rows(fields, powers):
    result, random = nseapp.estimate(RUN.replace(fields=fields)), np.random.default_rng(SEED)
    (centre, covariances), likelihood = cosmology.forecast(result), cosmology.Likelihood.of(result)
    used = [RUN.pairs.index(pair) * len(RUN.estimates) for pair in likelihood.windows]
    # A prior stands for another measurement, which scatters too.
    priors = [likelihood.tau and random.normal(likelihood.tau, cosmology.TAU_ERROR) for _ in powers]
    fits = [
        replace(likelihood, power=p[used].ravel(), tau=t).best
        for p, t in zip(powers, priors, strict=True)
    ]
    errors = np.sqrt(np.diag(covariances["aggregate"]))
    yield f"{fields}: scatter / forecast", *np.round(np.std(fits, axis=0, ddof=1) / errors, 2)
    yield f"{fields}: bias / forecast", *np.round((np.mean(fits, axis=0) - centre) / errors, 2)


if __name__ == "__main__":
    powers = [saved(f"cosmology-{i}", partial(simulate, i, RUN))[1][0] for i in range(SKIES)]
    common.print_table(["fields", *SYMBOLS], [*rows("T", powers), *rows("TEB", powers)])
