"""The files that a run writes."""

import healpy as hp
import holoviews as hv
import numpy as np
import pytest
import sacc
import skies
from astropy.io import fits
from PIL import Image
from skies import RUN, command

import nseapp
from nseapp.files.disk import atomic


@pytest.mark.slow
def test_run_writes_every_format(tmp_path):
    outputs = [
        word
        for suffix in ("csv", "sacc", "png", "pdf", "svg")
        for word in ("-o", tmp_path / f"out.{suffix}")
    ]
    assert command("run", RUN, *outputs, "--weights", 2, tmp_path / "w.fits") == 0
    result = nseapp.estimate(nseapp.load_run(RUN))
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[0].startswith("estimate,band,lmin,lmax,ell,power,error,dl,dl_error,kept,")
    assert [line.split(",")[:2] for line in lines[1:]] == [
        [name, band] for name in ("aggregate", "Both", "Wide", "Deep") for band in "12"
    ]
    assert len({line.count(",") for line in lines}) == 1
    table = skies.read_csv(tmp_path / "out.csv")
    assert table["dl"] == pytest.approx(result["aggregate"].dl, rel=1e-9)
    assert table["version"][0] == nseapp.__version__

    data = sacc.Sacc.load_fits(str(tmp_path / "out.sacc"))
    _, power, covariance, index = data.get_ell_cl(
        "cl_00", "aggregate", "aggregate", return_cov=True, return_ind=True
    )
    assert power == pytest.approx(table["power"]) and np.sqrt(np.diag(covariance)) == pytest.approx(
        table["error"]
    )
    assert pytest.approx(result["aggregate"].windows) == data.get_bandpower_windows(index).weight.T
    assert "nominal" in data.metadata["windows"] and "C_ell" in data.metadata["values"]
    assert list(data.tracers) == [data.metadata["tracer"]]
    assert data.tracers["aggregate"].map_unit == "uK_CMB"
    assert data.metadata["settings"] == table["settings"][0]

    w, *omega = hp.read_map(tmp_path / "w.fits", None)
    assert w.sum() == pytest.approx(1, abs=1e-5)
    assert np.sum(omega, axis=0) == pytest.approx((w > 0) * 1.0, abs=1e-5)
    assert np.mean(w > 0) == pytest.approx(table["kept"][1], abs=0.01)
    assert hp.get_interp_val(omega[1], 30, 50, lonlat=True) > 0.9
    header = fits.getheader(tmp_path / "w.fits", 1)
    assert (header["EXPER2"], header["SETTINGS"]) == ("Deep", table["settings"][0])
    with Image.open(tmp_path / "out.png") as figure:
        assert figure.width > 1500 and table["settings"][0] in figure.info["Description"]
    assert (tmp_path / "out.pdf").read_bytes().startswith(b"%PDF")


def test_names_stay_text_in_spreadsheets_and_figures(tmp_path):
    name = '=SUM(1,2) "$\\bad{$"'
    settings = skies.paper_settings(
        experiments=[dict(name=name, nside=16), dict(name="B", nside=16)], bands=[[2, 20]]
    )
    for suffix in ("csv", "svg"):
        nseapp.save_result(nseapp.estimate(settings), tmp_path / f"out.{suffix}")
    assert skies.read_csv(tmp_path / "out.csv", f"'{name}")["power"] > 0
    assert nseapp.load_run(tmp_path / "out.csv") == settings


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with (
        pytest.raises(nseapp.InputError, match="No space"),
        atomic(tmp_path / "out.csv") as scratch,
    ):
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_polarised_results_have_every_pair_and_one_covariance(tmp_path):
    settings = skies.POLARISED.replace(bands=[[21, 50], [41, 70], [201, 250]])
    nseapp.save_run(settings, run := tmp_path / "run.toml")
    outputs = [
        "-o",
        tmp_path / "o.csv",
        "-o",
        tmp_path / "o.sacc",
        "--weights",
        2,
        tmp_path / "w.fits",
    ]
    assert command("run", run, *outputs, "--pair", "bb") == 0
    result, data = nseapp.estimate(settings), sacc.Sacc.load_fits(str(tmp_path / "o.sacc"))
    assert nseapp.load_run(tmp_path / "o.csv") == settings
    kinds = "cl_00 cl_ee cl_bb cl_0e cl_0b cl_eb"
    for pair, kind in zip(result.pairs, kinds.split(), strict=True):
        power = result.of(pair)["aggregate"].power[:2]
        assert data.get_mean(kind) == pytest.approx(power, rel=1e-9, abs=0)
        assert skies.read_csv(tmp_path / "o.csv", pair=pair)["power"][:2] == pytest.approx(
            power, rel=1e-8, abs=0
        )
    for pair in ("BB", "TE", "EB"):  # Positive, of either sign, and zero in theory.
        nseapp.save_result(result.of(pair), tmp_path / "figure.svg")
        hv.render(nseapp.plot_spectrum(result.of(pair)))
    full = np.tile([True, True, False], 6)
    assert data.covariance.dense == pytest.approx(
        result.joint_covariance()[np.ix_(full, full)], rel=1e-9, abs=0
    )
    assert hp.read_map(tmp_path / "w.fits").sum() == pytest.approx(1, abs=1e-5)
