"""A table of spectra whose columns have no names, and one of which is zero."""

import numpy as np
import pytest
import skies

import nseapp
from nseapp.files.theory import theory

ELL = np.arange(200)


def polarised_skies(path, ee):
    np.savetxt(path, np.column_stack([ELL, theory("planck2018")[ELL], ee, 0 * ELL, 0 * ELL]))
    telescope = dict(name="A", nside=8, polarisation=True)
    run = skies.paper_settings(experiments=[telescope], spectrum=path, fields="EB", bands=[(5, 15)])
    return nseapp.estimate(run).skies


def test_zeros_are_not_taken_for_an_ee_that_is_unlike_the_cmbs(tmp_path):
    with pytest.raises(nseapp.InputError, match=r"sky\.txt.*no column that is named EE"):
        polarised_skies(tmp_path / "sky.txt", np.full(ELL.size, 5.0))


def test_zeros_are_bb_beside_an_ee_that_is_like_it(tmp_path):
    ee = theory("planck2018", "EE")[ELL]
    skies = polarised_skies(tmp_path / "sky.txt", ee)
    assert skies["EE"][2:] == pytest.approx(ee[2:])
    assert skies["BB"].max() < 1e-9
