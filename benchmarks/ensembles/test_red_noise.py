"""Every method, under noise that rises steeply to low multipoles."""

import numpy as np
import pytest
import skies

from nseapp.studies.monte_carlo import on_one_sky, sample
from nseapp.studies.statistics import summarise

RED = skies.paper_settings(
    threshold=0.5,
    bands=[[2, 20], [21, 40], [41, 60], [51, 80], [81, 120]],
    experiments=[
        dict(
            name="wide",
            nside=64,
            mask=dict(galaxy=0.7, holes=100),
            beam=60,
            noise=dict(rms=40, pattern="scan", knee=100, slope=-3),
        ),
        dict(
            name="patch",
            nside=64,
            mask=dict(discs=[[270, -40, 45]]),
            apodize=4,
            noise=dict(rms=25, knee=200, slope=-2.5),
        ),
    ],
)
SKIES = 400


@pytest.fixture(scope="module")
def studies():
    variants = [
        RED.replace(method=m) for m in ("paper", "decoupled", "cross-decoupled", "pcl-weighted")
    ]
    samples = zip(*(map(sample, on_one_sky(variants, i)) for i in range(SKIES)), strict=True)
    return {
        settings.method: summarise(settings, own)
        for settings, own in zip(variants, samples, strict=True)
    }


@pytest.mark.parametrize("method", ["decoupled", "cross-decoupled", "pcl-weighted"])
def test_the_unbiased_methods_stay_so_under_steep_red_noise(studies, method):
    study = studies[method]
    assert np.nanmax(np.abs((study.mean - study.truth) / study.error)[:, 1:]) < 0.2 + 1 / np.sqrt(
        SKIES
    )
    assert np.nanmax(np.abs(study.error / study.sd - 1)[:, 1:]) < 0.1 + 2 / np.sqrt(2 * SKIES)


def test_there_the_published_one_is_far_off(studies):
    study = studies["paper"]
    assert np.abs((study.mean - study.truth) / study.error).max() > 3
