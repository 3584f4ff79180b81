"""The unbiased needlet estimators, on noiseless skies and on real maps."""

import noiseless
import numpy as np
import pytest
import skies

import nseapp


@pytest.mark.slow
def test_a_sky_unlike_the_assumed_one():
    assert noiseless.worst_bias(noiseless.tilted()) < 0.2


@pytest.mark.slow
def test_the_same_settings_give_the_same_numbers_and_the_seed_no_other_probes():
    settings, results = (
        nseapp.load_run(skies.RUN).replace(method="decoupled", errors="analytic"),
        [],
    )
    for seed in (3, 3, 4):
        skies.forget()
        results.append(nseapp.estimate(settings.replace(seed=seed))["aggregate"])
    assert list(results[0].power) == list(results[1].power) != list(results[2].power)
    assert np.array_equal(results[0].windows, results[2].windows)


def test_with_no_mask_it_only_mends_the_beam():
    values = skies.observed(skies.sky_alm(190, 2), 64, fwhm=200)
    bands = [[41, 80], [61, 100], [81, 120]]
    sharp = skies.run(bands, map=skies.observed(skies.sky_alm(190, 2), 64))
    assert skies.pulls(skies.run(bands, map=values, beam=200), sharp) > 2
    assert (
        skies.pulls(skies.run(bands, dict(method="decoupled"), map=values, beam=200), sharp) < 0.6
    )


def polspice_pulls(shared, result):
    spectrum = skies.smica_polspice(shared)
    expected = [nseapp.prolate_window(band).band_power(spectrum) for band in result.settings.bands]
    return (result["aggregate"].power - expected) / result["aggregate"].error


@pytest.mark.slow
def test_plancks_smica_map_against_polspice(shared):
    """The two weight the same sky differently, so they differ by a part of cosmic variance."""
    settings = skies.smica_run(shared)
    published = nseapp.estimate(settings)
    assert polspice_pulls(shared, published)[-1] > 4
    (warning,) = published.warnings
    assert "bias" in warning and "181–250" in warning and 'method = "decoupled"' in warning
    unbiased = nseapp.estimate(settings.replace(method="decoupled", threshold=0.5))
    pulls = polspice_pulls(shared, unbiased)
    assert unbiased.warnings == () and np.abs(pulls).max() < 1.5 and np.std(pulls) < 0.5


@pytest.mark.slow
def test_wmap_94_crossed_with_planck_143_against_smica(shared):
    smica = skies.smica_run(shared)
    shared_keys = dict(unit="mK", beam=60, noise=0, mask=smica.experiments[0].mask)
    maps = [
        dict(name=n, map=shared / f"cleaned128/ELC_{n}GHz.fits", **shared_keys)
        for n in ("94", "143")
    ]
    cross = nseapp.estimate(smica.replace(experiments=maps, method="cross", threshold=0.5))
    assert polspice_pulls(shared, cross).max() > 5 and "cross-decoupled" in " ".join(cross.warnings)
    unbiased = nseapp.estimate(cross.settings.replace(method="cross-decoupled"))
    assert np.abs(polspice_pulls(shared, unbiased)).max() < 2
