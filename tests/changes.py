"""A change to each key of a run, to show that no cache keeps what one of them outdates."""

from dataclasses import replace

import healpy as hp
import numpy as np
import skies

from nseapp.estimation import run
from nseapp.pipeline import probe_products
from nseapp.pipeline.analysis import Analysis

MAP = skies.observed(skies.sky_alm(40, 0), 16, sigma=9)
BASE = skies.paper_settings(bands=[[5, 16], [12, 28]], threshold=0.6, experiments=[
    dict(name="real", map=MAP, frame="galactic", mask=skies.cut(16), noise=9, beam=100),
    dict(name="made", nside=16, mask=dict(galaxy=0.7), noise=dict(rms=7, pattern="scan"),
         beam=0, apodize=20, polarisation=dict(noise=0.1)),
], fields="TEB")  # fmt: skip
RUN_CHANGES = dict(
    spectrum="planck2018", seed=1, method=None, bands=[[5, 16], [12, 29]], window="tophat",
    opening=[1, 1.5], threshold=0.7, weights="iterated", prior="planck2018", prior_scale=2,
    prior_tilt=0.5, noise_scale=1.2, experiments=BASE.experiments[::-1], r=0.5, fields="EB",
    purify_b=True, edges="weighted", errors="analytic", lensing=0.5,
)  # fmt: skip
EXPERIMENT_CHANGES = dict(
    name="other", group="G", map=np.outer([1, 0.02, -0.01], MAP[::-1]),
    nside=16, column=0, unit="mK", ordering="nested",
    frame="ecliptic", mask=dict(galaxy=0.9), premasked=False, apodize=9, noise=11, beam=200,
    apodize_holes=5, pixel_window=False, lmax=20, threshold=0.8, enabled=False, hdu=1, gain=1.1,
    polarisation=dict(q=MAP / 50, u=MAP[::-1] / 50, noise=0.2, beam=150),
    transfer=np.array([0, 0] + [0.5] * 46), actual=dict(gain=1.2),
    splits=[np.outer([1, 0.02, -0.01], MAP + np.roll(MAP, step) / 9) for step in (99, 999)],
)  # fmt: skip
# Each is a key, and the experiment that has it. Only a simulated one can have `actual`.
OF_RUN = [(key, None) for key in RUN_CHANGES]
OF_REAL = [(key, 0) for key in EXPERIMENT_CHANGES if key != "actual"]
OF_SIMULATED = [(key, 1) for key in EXPERIMENT_CHANGES]


def numbers(settings):
    """Real and simulated maps go through different stages, and only a forecast takes both."""
    analysis = Analysis(settings)
    run.work(run.phases(analysis, is_forecast=True))
    result = run.with_every_warning(run.result(analysis), analysis)
    spectra = [s for pair in result.pairs for s in result.of(pair).values()]
    arrays = [a for s in spectra for a in (s.power, s.covariance, s.windows, s.kept)]
    return [a.tobytes() for a in arrays], list(result), result.warnings


def changed(base, key, e):
    if e is None:
        return base.replace(**{key: RUN_CHANGES[key] or base.counterpart})
    experiments = list(base.experiments)
    also = dict(map=None) if key == "splits" else {}
    if key == "ordering" and experiments[e].map:
        also = dict(map=hp.reorder(MAP, r2n=True), mask=hp.reorder(skies.cut(16), r2n=True))
    experiments[e] = replace(experiments[e], **also, **{key: EXPERIMENT_CHANGES[key]})
    return base.replace(experiments=experiments)


def assert_warm_is_cold(base, changes, monkeypatch):
    """How many probes the method takes does not matter here."""
    monkeypatch.setattr(probe_products, "ERROR_PROBES", (4,))
    monkeypatch.setattr("nseapp.pipeline.analysis.MOST_PROBES", 4)
    skies.forget()
    numbers(base)
    warm = [numbers(changed(base, *change)) for change in changes]
    for change, expected in zip(changes, warm, strict=True):
        skies.forget()
        assert numbers(changed(base, *change)) == expected, change
    skies.forget()
