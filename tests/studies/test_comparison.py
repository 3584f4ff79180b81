"""Cross-spectra and null spectra, on maps that healpy has made."""

import csv
from dataclasses import replace

import healpy as hp
import mistakes
import numpy as np
import pytest
import sacc
import skies
from scipy import stats

import nseapp
from nseapp.engine.diagnostics.nulls import null_of

ALM = skies.sky_alm(95, 4)


def three_maps():
    masks = skies.cut(32), skies.disc(32, 0, 90, 50), skies.disc(32, 0, -90, 50)
    experiments = [
        dict(
            name=name,
            map=skies.observed(ALM, 32, sigma=10, seed=i),
            mask=mask,
            noise=10,
            beam=0,
            pixel_window=False,
        )
        for i, (name, mask) in enumerate(zip(("wide", "=north", "süd"), masks, strict=True))
    ]
    return skies.paper_settings(
        experiments=experiments, bands=[[11, 30], [31, 60], [61, 90]], threshold=0.5
    )


def test_a_cross_spectrum_is_that_of_the_two_alone():
    settings = three_maps()
    alone = settings.replace(experiments=settings.experiments[:2], method="cross-decoupled")
    wanted = nseapp.estimate(alone)["aggregate"]
    cross = nseapp.compare(settings).cross("=north", "wide")
    assert (np.abs(cross.power - wanted.power) / wanted.error)[:2].max() < 0.1
    assert cross.error[:2] == pytest.approx(wanted.error[:2], rel=0.03)
    assert np.isnan(cross.power[2]) and "ends above" in cross.notes[2]


def test_the_difference_holds_what_one_map_has_and_the_other_lacks():
    extra = skies.sky_alm(95, 5) / 3
    experiments = [
        dict(
            name=name,
            map=skies.observed(alm, 32, fwhm, 3, i),
            noise=3,
            beam=fwhm,
            pixel_window=False,
        )
        for i, (name, alm, fwhm) in enumerate((("A", ALM + extra, 90), ("B", ALM, 60)))
    ]
    null = nseapp.compare(
        skies.paper_settings(experiments=experiments, bands=[[11, 30], [31, 60]])
    ).difference("A", "B")
    assert null.power == pytest.approx(null.windows @ hp.alm2cl(extra)[:61], rel=0.03)
    assert null.windows.sum(1) == pytest.approx(1, abs=0.01) and null.p_value < 1e-20


def test_a_difference_of_noise_alone_has_the_error_bar_of_its_modes():
    """On the whole sky, from the closed form. Each error bar is simulated, and good to 7 %."""
    twins = [dict(name=name, nside=32, noise=30, pixel_window=False) for name in "AB"]
    bands = [[first, first + 4] for first in range(11, 56, 5)]
    settings = skies.paper_settings(experiments=twins, bands=bands, window="tophat")
    null = nseapp.compare(settings).difference("A", "B")
    modes = 2 * np.arange(null.windows.shape[1]) + 1
    noise = 2 * 30**2 * hp.nside2pixarea(32)
    ratio = null.error / (noise * np.sqrt(null.windows**2 @ (2 / modes)))
    assert np.abs(ratio - 1).max() < 3.5 * 0.07 and abs(ratio.mean() - 1) < 3.5 * 0.07 / 3
    assert np.abs(null.power / null.error).max() < 4


def test_p_values_are_uniform_with_few_simulations_of_correlated_bands():
    trials = np.random.default_rng(0).normal(size=(2000, 11, 2, 4)).cumsum(-1)
    p_values = [null_of(powers[0], powers[1:], None).p_value for powers in trials]
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


@pytest.mark.slow
def test_polarisation_and_a_map_without_it():
    settings = mistakes.settings(replace(mistakes.USUAL, nside=16, beams=(240, 240)), 0, "noise", 1)
    comparison = nseapp.compare(settings.replace(bands=[[11, 30]]))
    p_values = {pair: comparison.difference("A", "B", pair).p_value for pair in comparison.pairs}
    assert max(p_values["EE"], p_values["BB"]) < 1e-6 < 1e-3 < p_values["TT"]
    first, second = settings.experiments
    second = replace(second, map=second.map.values[0], polarisation=None)
    comparison = nseapp.compare(settings.replace(experiments=[first, second], bands=[[11, 30]]))
    assert np.isfinite(comparison.difference("A", "B").p_value)
    for spectrum in (comparison.cross("A", "B", "EE"), comparison.difference("A", "B", "EE")):
        assert np.isnan(spectrum.power).all() and spectrum.notes[0]


def test_what_cannot_be_compared_is_said():
    settings = three_maps()
    comparison = nseapp.compare(settings)
    for spectrum in (comparison.cross("süd", "=north"), comparison.difference("süd", "=north")):
        assert (
            np.isnan(spectrum.power).all() and spectrum.notes[0] == "The two maps do not overlap."
        )
    for arguments, words in (
        (("wide", "wid"), "Did you mean 'wide'"),
        (("wide", "wide"), "itself"),
        (("wide", "süd", "BB"), "not estimated"),
    ):
        with pytest.raises(nseapp.InputError, match=words):
            comparison.cross(*arguments)
    with pytest.raises(nseapp.InputError, match="takes two experiments"):
        nseapp.compare(settings.replace(experiments=settings.experiments[:1]))


@pytest.mark.slow
def test_the_command_writes_every_format(tmp_path, capsys):
    settings = three_maps()
    experiments = [
        replace(
            e,
            map=skies.write(tmp_path / f"{i}.fits", e.map.values),
            mask=skies.write(tmp_path / f"k{i}.fits", e.mask.file.values, None),
        )
        for i, e in enumerate(settings.experiments)
    ]
    nseapp.save_run(settings.replace(experiments=experiments), tmp_path / "run.toml")
    outputs = [word for kind in ("csv", "sacc", "png") for word in ("-o", tmp_path / f"o.{kind}")]
    assert skies.command("compare", tmp_path / "run.toml", *outputs) == 0
    said = capsys.readouterr().out
    assert (
        "wide less süd: the p-values are TT" in said and "süd cannot be compared. The two" in said
    )

    comparison = nseapp.compare(nseapp.load_run(tmp_path / "o.csv"))
    null = comparison.difference("wide", "=north")
    with open(tmp_path / "o.csv", newline="", encoding="utf-8") as stream:
        rows = [
            row
            for row in csv.DictReader(stream)
            if (row["kind"], row["second"]) == ("difference", "'=north")
        ]
    assert [float(row["power"]) for row in rows] == pytest.approx(null.power, nan_ok=True)
    assert float(rows[0]["p_value"]) == pytest.approx(null.p_value)
    data = sacc.Sacc.load_fits(str(tmp_path / "o.sacc"))
    _, power, covariance = data.get_ell_cl("cl_00", "wide", "s%C3%BCd", return_cov=True)
    cross = comparison.cross("wide", "süd")
    assert power == pytest.approx(cross.power[:2]) and covariance == pytest.approx(
        cross.covariance[:2, :2]
    )
    assert data.get_ell_cl("cl_00", *["wide minus %3Dnorth"] * 2)[1] == pytest.approx(
        null.power[:2]
    )
    assert (tmp_path / "o.png").stat().st_size > 20_000
