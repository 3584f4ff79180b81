import healpy as hp
import numpy as np
import pytest

from nseapp.files.runs import located
from nseapp.files.spectra import theory, to_dl
from nseapp.pipeline.theories import Theory, spectrum
from nseapp.settings import Settings

ELL = np.arange(2, 1201)
TRUE = {pair: theory("planck2018", pair)[:1201] for pair in ("TT", "EE", "BB", "TE")}


@pytest.mark.parametrize("form", ["camb", "class", "TT EE BB TE", "TT TE EE BB", "healpix"])
def test_each_programs_order_of_columns(tmp_path, form):
    path = tmp_path / ("cl.fits" if form == "healpix" else "cl.dat")
    if form == "healpix":
        hp.write_cl(path, list(TRUE.values()))
    else:
        order, unit, header = {
            "camb": ("TT EE BB TE", 1, "L TT EE BB TE"),
            "class": ("TT EE TE BB", 2.7255e6**-2,
                      "dimensionless total lensed [l(l+1)/2pi] C_l's\n1:l 2:TT 3:EE 4:TE 5:BB"),
        }.get(form, (form, 1, ""))  # fmt: skip
        columns = [unit * to_dl(TRUE[pair])[2:] for pair in order.split()]
        np.savetxt(path, np.column_stack([ELL, *columns]), header=header)
    table = located(Settings(experiments=[dict(name="A", nside=8)], spectrum=path)).spectrum
    for pair, true in TRUE.items():
        found = spectrum(Theory("spectrum", table, pair=pair))
        assert found[ELL] == pytest.approx(true[ELL], rel=1e-4, abs=1e-12), pair
