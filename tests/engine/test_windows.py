import numpy as np
import plain_nse as reference
import pytest
from astropy import units
from astropy.io import fits
from scipy.special import eval_legendre
from skies import planck_measured

import nseapp
from nseapp.engine.needlets.bands import BAND_SETS
from nseapp.engine.needlets.windows import squared_kernel
from nseapp.files.theory import theory, to_dl

FAMILIES = nseapp.prolate_window, nseapp.tophat_window, nseapp.needlet_window


@pytest.mark.parametrize(
    ("opening", "leakage"), [(0.5, 0.152), (1, 7.29e-3), (2, 8.38e-6), (4, 4.85e-12)]
)
def test_leakage_of_band_26(opening, leakage):
    assert nseapp.prolate_window((701, 800), opening).leakage == pytest.approx(leakage, rel=4e-3)


@pytest.mark.parametrize("band", [(2, 20), (41, 60), (701, 800)])
@pytest.mark.parametrize("opening", [0.25, 1, 2])
def test_prolate_and_its_square_match_the_reference(band, opening):
    window = nseapp.prolate_window(band, opening)
    expected = reference.prolate(*band, opening * reference.default_opening(*band))
    assert window.values == pytest.approx(expected, abs=1e-6 * expected.max())
    assert squared_kernel(window) == pytest.approx(reference.squared_kernel(expected), abs=1e-6)


@pytest.mark.parametrize(
    "band", [(2, 20), (2, 3), (11, 30), (701, 800), (1751, 2000), (2, 400), (300, 900)]
)
def test_prolate_is_one_smooth_bump_over_the_whole_slider(band):
    leakages = []
    for opening in np.linspace(0.25, 4, 9):
        window = nseapp.prolate_window(band, opening)
        values = window.values[band[0] :] / window.values.max()
        peak = values.argmax()
        assert values.min() > -1e-4
        if band[0] > 2:  # A band that starts at ℓ = 2 is cut off there, and not a bump.
            assert np.all(np.diff(values[: peak + 1]) > -1e-3)
        assert np.all(np.diff(values[peak:]) < 1e-3)
        leakages.append(max(window.leakage, 1e-22))
        assert window.leakage <= nseapp.tophat_window(band, opening).leakage
    assert np.all(np.diff(leakages) <= 0)


@pytest.mark.parametrize("family", FAMILIES)
def test_weights_sum_to_one_and_the_profile_is_the_legendre_series(family):
    window, ell, theta = family((21, 60)), np.arange(61), np.array([0, 0.1, 2.0])
    assert window.weights.sum() == pytest.approx(1)
    series = (
        (2 * ell + 1) / (4 * np.pi) * window.values @ eval_legendre(ell[:, None], np.cos(theta))
    )
    assert window.profile(theta) == pytest.approx(series)
    flat = 2 * np.pi / np.maximum(ell * (ell + 1), 1)
    assert window.band_power(flat) * window.dl_factor == pytest.approx(1)


@pytest.mark.parametrize("family", FAMILIES)
def test_one_multipole_is_a_band_and_a_reversed_one_is_not(family):
    assert family((7, 7)).ell == pytest.approx(7)
    with pytest.raises(nseapp.InputError, match="lmin"):
        family((9, 7))


def test_band_power_takes_quantities_and_masked_arrays():
    window, flat = nseapp.prolate_window((10, 20)), np.full(30, 3.0)
    for spectrum in (flat * units.uK**2, np.ma.array(flat, mask=np.arange(30) < 2)):
        assert window.band_power(spectrum) == pytest.approx(3)


def test_dyadic_needlets_are_a_tight_frame():
    total = np.zeros(2048)
    for band in BAND_SETS["dyadic"]:
        values = nseapp.needlet_window(band).values
        total[: values.size] += (values / values.max()) ** 2
    assert total[2:1025] == pytest.approx(1, abs=1e-9)


def test_the_papers_bands():
    assert list(BAND_SETS["paper"]) == reference.BANDS
    assert np.degrees(nseapp.prolate_window(BAND_SETS["paper"][25]).cap) == pytest.approx(
        4.18, abs=0.005
    )


def test_theory_spectra_match_the_published_ones(shared):
    published = fits.getdata(shared / "spectra/wmap_lcdm_sz_lens_wmap5_cl_v3.fits").field(0)
    # The published fit adds a Sunyaev-Zel'dovich term, which rises to about 50 µK² in D_ℓ.
    extra = to_dl(published - theory("wmap5")[:2001])
    assert theory("wmap5")[2:300] == pytest.approx(published[2:300], rel=0.01)
    assert extra[800:] == pytest.approx(50, abs=10)
    ratio = planck_measured(shared)[100:2000] / theory("planck2018")[100:2000]
    assert ratio.reshape(-1, 100).mean(1) == pytest.approx(1, abs=0.03)


def test_a_wide_prolate_leaks_as_little_as_the_best_of_all_windows():
    """The least singular value of the whole problem, which is too slow for wider bands."""
    window, (x, weights) = (
        nseapp.prolate_window((200, 800), 0.5),
        np.polynomial.legendre.leggauss(801),
    )
    half = (1 + np.cos(window.cap)) / 2
    table = np.polynomial.legendre.legvander((x + 1) * half - 1, 800)[:, 200:]
    table *= np.sqrt((2 * np.arange(200, 801) + 1) * weights[:, None] * half / 2)
    assert window.leakage == pytest.approx(np.linalg.svd(table)[1][-1] ** 2, rel=1e-3, abs=0)
    assert window.leakage < 1e-8
