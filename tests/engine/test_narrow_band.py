"""The Legendre sums of a narrow band, against ducc0's general ones in double precision."""

import ducc0
import numpy as np
import pytest

from nseapp.engine.sphere import narrow_band
from nseapp.engine.sphere.harmonics import filtered


@pytest.mark.parametrize(
    ("band", "held", "rings", "folds"),
    [
        ((101, 201), 201, slice(None), 1),
        ((300, 300), 400, slice(1, None, 2), 1),
        ((401, 500), 450, slice(100, 310), 3),  # The a_ℓm end inside the band.
        ((1001, 2000), 2000, slice(None, None, 97), 1),
        ((3900, 4000), 4000, slice(5, None, 501), 16),
    ],
)
def test_sums(band, held, rings, folds):
    lmin, lmax = band
    random = np.random.default_rng(lmax)
    alm = random.standard_normal((held + 1) * (held + 2), np.float32).view(np.complex64)
    factor = (np.arange(lmax + 1) >= lmin) * random.uniform(0.5, 1, lmax + 1)
    theta = ducc0.misc.GL_thetas(lmax + 1)[rings]
    assert narrow_band.suits(alm, factor)
    sums = narrow_band.legendre_sums(alm, factor, theta, folds)
    exact = ducc0.sht.alm2leg(
        alm=filtered(alm.astype(complex), factor)[None], lmax=lmax, theta=theta
    )
    exact = exact[0, :, ::folds]
    errors = np.linalg.norm(sums - exact, axis=1) / np.linalg.norm(exact, axis=1)
    # Each step of the recurrence rounds once, and so shifts the phase by ε / sin θ at most.
    assert np.all(errors * np.sin(theta) < (lmax - lmin + 8) * np.finfo(np.float32).eps)


def test_wide_bands_and_double_precision_take_the_general_transform():
    alm = np.zeros(301 * 302 // 2, np.complex64)
    narrow = (np.arange(301) > 250).astype(float)
    assert not narrow_band.suits(alm, np.ones(301))
    assert not narrow_band.suits(alm, 0 * narrow)
    assert not narrow_band.suits(alm.astype(complex), narrow)
