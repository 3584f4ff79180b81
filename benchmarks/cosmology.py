"""Set the forecast of the Cosmology tab beside fits to simulated skies. It resumes."""

from dataclasses import replace
from functools import partial

import common
import numpy as np
import skies
from polarisation import RUN as POLARISED
from simulations import SEED, prepared, saved

import nseapp
from nseapp.estimation import run
from nseapp.plots.cosmology import SYMBOLS
from nseapp.studies import cosmology
from nseapp.studies.forecasts import forecast_of
from nseapp.studies.monte_carlo import on_one_sky, simulate
from nseapp.studies.tensors import fit_tensors

SKIES = 200
RUN = skies.paper_settings(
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
    forecast = forecast_of(result)
    centre = forecast.centre
    likelihood = cosmology.Likelihood.of(result)
    used = [RUN.pairs.index(pair) * len(RUN.estimates) for pair in likelihood.windows]
    # A prior stands for another measurement, which scatters too.
    priors = [likelihood.tau and random.normal(likelihood.tau, cosmology.TAU_ERROR) for _ in powers]
    fits = [
        replace(likelihood, power=p[used].ravel(), tau=t).best
        for p, t in zip(powers, priors, strict=True)
    ]
    errors = np.sqrt(np.diag(forecast.covariances["aggregate"]))
    yield f"{fields}: scatter / forecast", *np.round(np.std(fits, axis=0, ddof=1) / errors, 2)
    yield f"{fields}: bias / forecast", *np.round((np.mean(fits, axis=0) - centre) / errors, 2)


def tensors():
    """The scatter of fits of r and the lensing amplitude, over the forecast of σ(r)."""
    tapered = POLARISED.replace(fields="EB", bands=POLARISED.bands[:5], seed=SEED + 4)
    weighted = tapered.replace(edges="weighted", threshold=0.05)
    variants = {
        "weighted, sharp edges": common.untapered(weighted),
        "weighted, pure B, 30 % of lensing left": weighted.replace(purify_b=True, lensing=0.3),
        "threshold 0.5, r = 0.03": tapered.replace(r=0.03),
    }

    def fitted(settings):
        skies = (prepared(on_one_sky([settings], i, "BB"))[0] for i in range(SKIES))
        return [fit_tensors(run.result(sky)).r for sky in skies]

    for index, (name, settings) in enumerate(variants.items()):
        fits = saved(f"tensors-{index}", partial(fitted, settings))
        error = nseapp.forecast(settings)["aggregate"]["r"]
        bias = (np.mean(fits) - settings.r) / error
        yield name, f"{error:.2g}", f"{np.std(fits, ddof=1) / error:.2f}", f"{bias:+.2f}"


if __name__ == "__main__":
    common.print_table(["BB", "σ(r)", "scatter / σ(r)", "bias / σ(r)"], tensors())
    powers = [saved(f"cosmology-{i}", partial(simulate, i, RUN))[1][0] for i in range(SKIES)]
    common.print_table(["fields", *SYMBOLS], [*rows("T", powers), *rows("TEB", powers)])
