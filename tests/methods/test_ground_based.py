"""Filters, and depth that falls steeply, on skies and noise that healpy and numpy make."""

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp

NSIDE = 32
ELL = np.arange(3 * NSIDE)
X = skies.vectors(NSIDE)[0]
FILTER = 1 - np.exp(-((ELL / 64) ** 2))  # It leaves a tenth of the first band's power.
BANDS = [[11, 30], [21, 45], [41, 64]]


@pytest.mark.parametrize("method", ["decoupled", "pcl-uniform"])
def test_a_filter_that_takes_nine_tenths_is_undone(method):
    """On one noiseless sky. The two runs mix its modes differently, by a part of their scatter."""
    alm = skies.sky_alm(ELL[-1], 0)
    keys = dict(bands=BANDS, mask=skies.cut(NSIDE), settings=dict(method=method, threshold=0.5))
    filtered = skies.observed(hp.almxfl(alm, np.sqrt(FILTER)), NSIDE)
    plain = skies.run(map=skies.observed(alm, NSIDE), **keys)
    assert skies.pulls(skies.run(map=filtered, transfer=FILTER, **keys), plain) < 1


def test_only_sky_that_would_swamp_the_rest_is_masked():
    def kept(deep, shallow):
        result = skies.run(nside=NSIDE, noise=np.where(X > 0.5, deep, shallow))
        return round(result["A"].kept[-1], 1), any("so shallow" in w for w in result.warnings)

    assert kept(100, 1e5) == (0.2, True)
    assert kept(100, 1000) == (1, False)
    assert kept(0.1, 100) == (1, False)  # The sky outshines the shallow part too.


@pytest.mark.parametrize("method", ["paper", "decoupled", "pcl-uniform"])
def test_a_band_that_a_filter_empties_says_so_and_leaves_the_others_right(method):
    data = skies.observed(hp.almxfl(skies.sky_alm(80, 0), ELL > 30), NSIDE)
    keys = dict(settings=dict(method=method), bands=[[2, 30], [41, 60]])
    result = skies.run(map=data, transfer=1.0 * (ELL > 30), **keys)
    assert np.isnan(result["A"].power[0]) and "filter leaves nothing" in result["A"].notes[0]
    whole = skies.run(map=skies.observed(skies.sky_alm(80, 0), NSIDE), **keys)["A"]
    assert result["A"].power[1] == pytest.approx(whole.power[1], abs=0.02 * whole.error[1])
    assert not any("beam" in warning for warning in result.warnings)


def test_a_filters_table_takes_a_tables_keys(tmp_path):
    np.savetxt(tmp_path / "f.txt", np.column_stack([ELL, np.sqrt(FILTER)])[:51])
    table = dict(file=tmp_path / "f.txt", squared=False)
    keys = dict(nside=NSIDE, bands=BANDS[:2], noise=30)
    assert (
        skies.pulls(skies.run(transfer=table, **keys), skies.run(transfer=FILTER[:51], **keys))
        < 1e-3
    )
    with pytest.raises(nseapp.InputError, match=r"transfer: .*f\.txt ends at ℓ = 50"):
        skies.run(nside=NSIDE, transfer=table)
    with pytest.raises(nseapp.InputError, match="from 0 to 1 of the power"):
        skies.run(nside=NSIDE, transfer=100 * FILTER)
