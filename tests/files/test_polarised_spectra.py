import healpy as hp
import layouts
import numpy as np
import pytest
import skies

import nseapp
from nseapp.files.runs import located
from nseapp.files.theory import theory, to_dl
from nseapp.pipeline.theories import Theory, spectrum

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
    table = located(
        skies.paper_settings(experiments=[dict(name="A", nside=8)], spectrum=path)
    ).spectrum
    for pair, true in TRUE.items():
        found = spectrum(Theory("spectrum", table, pair=pair))
        assert found[ELL] == pytest.approx(true[ELL], rel=1e-4, abs=1e-12), pair


def read(source):
    settings = located(skies.paper_settings(experiments=[dict(name="A", nside=8)], spectrum=source))
    return np.array([spectrum(Theory("spectrum", settings.spectrum, pair=pair)) for pair in TRUE])


@pytest.mark.parametrize(
    "kept", [(1, 0, 1, 0), (0, 1, 1, 0), (1, 1, 0, 1), (0, 0, 1, 0), (0, 0, 0, 0)]
)
def test_spectra_may_be_zero(tmp_path, kept):
    true = np.array(list(TRUE.values())) * np.array(kept)[:, None]
    path = layouts.text_file(
        tmp_path / "c.txt", "L TT EE BB TE", ELL, *(to_dl(c)[2:] for c in true)
    )
    for source in (true, path):
        for found, wanted, usual in zip(read(source), true, TRUE.values(), strict=True):
            assert np.all(
                np.abs(found - wanted) <= 1e-7 * np.abs(usual) + 1e-30 + 1e-9 * TRUE["EE"]
            )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "decoupled", "pcl-uniform"])
def test_a_map_with_no_sky_has_the_error_bars_of_its_noise(method):
    noise = np.random.default_rng(0).normal(size=(3, layouts.X.size))
    settings = dict(spectrum=0 * layouts.CL, method=method)
    result = layouts.run(settings, map=noise, mask=None, noise=1, polarisation=dict(noise=1))
    shares = [window.weights for window in result.bands]
    modes = np.array([np.sum(2 * t**2 / (2 * np.arange(t.size) + 1)) for t in shares])
    for pair in ("TT", "EE", "BB"):
        found = result.of(pair)["aggregate"]
        assert found.error == pytest.approx(hp.nside2pixarea(32) * np.sqrt(modes), rel=0.05)
        assert np.abs(found.power / found.error).max() < 4
    assert layouts.said(result) == ""


def test_a_spectrum_that_is_padded_with_zeros_is_pointed_out():
    result = layouts.run(dict(spectrum=layouts.CL * (layouts.ELL < 40)), map=layouts.sky())
    assert "TT spectrum is zero within band 31–60" in layouts.said(result)


def test_anafasts_rows_start_at_zero(tmp_path):
    rows = hp.anafast(layouts.sky())
    for source in (rows, layouts.text_file(tmp_path / "c.txt", "TT EE BB TE EB TB", *rows)):
        assert read(source)[:, 2:] == pytest.approx(rows[:4, 2:], rel=1e-6)


def test_an_array_of_dl_is_refused_until_its_kind_is_given():
    dl = np.array([to_dl(spectrum) for spectrum in TRUE.values()]).T
    with pytest.raises(nseapp.InputError, match=r"spectrum: .*shape of D_ℓ"):
        layouts.run(dict(spectrum=dl), map=layouts.sky())
    told = layouts.run(dict(spectrum=dict(file=dl, kind="dl")), map=layouts.sky())
    layouts.assert_same(told, layouts.run(map=layouts.sky()))
    white = layouts.run(dict(spectrum=np.full(200, 1e3), fields="T"), nside=32)
    assert layouts.said(white) == ""
