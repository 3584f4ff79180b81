"""The defaults give a right spectrum, what is known to be wrong is refused, and doubts are told."""

import re
import threading
import warnings
from dataclasses import replace
from unittest import mock
from urllib.parse import unquote

import healpy as hp
import layouts
import numpy as np
import pytest
import sacc
import skies
from PIL import Image

import nseapp
from nseapp import InputError, ResultWarning
from nseapp.dashboard import link
from nseapp.dashboard.access import Access
from nseapp.dashboard.explore import _against_best
from nseapp.estimation import run
from nseapp.files.runs import PRESETS, parse_run, preset
from nseapp.files.theory import theory, to_dl
from nseapp.plots.figure import spectrum_figure

ALM, MASK = skies.sky_alm(95, 0), skies.cut(32)
MAP = skies.observed(ALM, 32, 150, 20)
REAL = dict(name="A", map=MAP, mask=MASK, beam=150, noise=20, pixel_window=False)
BANDS = [(11, 30), (31, 60)]
CL = theory("planck2018")[:200]


def settings_of(*others, keys=None, **changes):
    usual = dict(bands=BANDS, errors="analytic")
    return nseapp.Settings(experiments=[REAL | changes, *others], **usual | (keys or {}))


def test_the_defaults_are_the_same_everywhere():
    every = [
        nseapp.Settings(experiments=[dict(name="A", nside=8)]),
        parse_run("[[experiment]]\nname = 'A'\nnside = 8"),
        *map(preset, (*PRESETS, "wmap9")),
        *(link.from_query(q, Access("quick")).settings for q in ({}, {"scenario": "polarisation"})),
    ]
    estimators = {(one.method, one.edges, one.threshold, one.spectrum) for one in every}
    assert estimators == {("decoupled", "weighted", 0.05, "planck2018")}


@pytest.mark.slow
def test_smica_with_the_fewest_keys_is_within_an_error_bar_of_polspice(shared, tmp_path, capsys):
    folder = shared / "planck128"
    (tmp_path / "run.toml").write_text(
        f"[[experiment]]\nname = 'SMICA'\nmap = '{folder}/map_smica_nside_128.fits'\nunit = 'uK'\n"
        f"mask = '{folder}/com_mask_cutoff_0.9_nside_128.fits'\nbeam = 60\nnoise = 0"
    )
    assert skies.command("run", tmp_path / "run.toml", "-o", tmp_path / "o.csv") == 0
    assert "warning" not in capsys.readouterr().err
    table, polspice = skies.read_csv(tmp_path / "o.csv"), skies.smica_polspice(shared)
    is_full = np.isfinite(table["power"])
    bands = np.column_stack([table["lmin"], table["lmax"]])[is_full].astype(int)
    theirs = [nseapp.prolate_window(tuple(band)).band_power(polspice) for band in bands]
    assert bands.max() == 250
    assert np.all(np.abs(table["power"][is_full] - theirs) < table["error"][is_full])


def test_a_threshold_that_nobody_chose_follows_the_method(tmp_path):
    paper = nseapp.load_run("quick").replace(method="paper")
    assert paper.threshold == 0.9
    assert paper.replace(seed=1).replace(method="decoupled").threshold == 0.05
    assert replace(paper, method="cross-decoupled").threshold == 0.05
    assert paper.replace(method="decoupled", edges="threshold").threshold == 0.9
    for chosen in (0.9, paper.threshold):
        assert paper.replace(threshold=chosen).replace(method="decoupled").threshold == 0.9
    assert link.from_query({"method": "paper"}, Access("quick")).settings.threshold == 0.9

    skies.write(tmp_path / "m.fits", MAP)
    (tmp_path / "r.toml").write_text("[[experiment]]\nname = 'A'\nmap = 'm.fits'")
    assert nseapp.load_run(tmp_path / "r.toml").replace(method="paper").threshold == 0.9


@pytest.mark.parametrize(
    ("key", "true", "pattern"),
    [
        ("beam", 150, r"suggests beam = ([\d.]+)\."),
        ("noise", 60 * hp.nside2resol(32, arcmin=True), r"suggests noise = .uk_arcmin = ([\d.]+)"),
    ],
)
def test_a_real_map_must_state_its_beam_and_noise_and_suggests_them(key, true, pattern):
    keys = dict(map=skies.observed(ALM, 32, 150, 60), noise=60) if key == "noise" else {}
    for call in (nseapp.estimate, nseapp.forecast, nseapp.tune):
        with pytest.raises(InputError, match=rf"'A': a real map must state its {key}\.") as caught:
            call(settings_of(**keys | {key: None}))
    assert float(re.search(pattern, str(caught.value))[1]) == pytest.approx(true, rel=0.15)
    assert nseapp.estimate(settings_of(**keys | {key: 0})).warnings


def test_q_and_u_may_state_them_and_splits_need_no_noise():
    alone = dict(map=None, beam=None, noise=None)
    own = dict(file=layouts.sky()[1:], beam=0)
    with pytest.raises(InputError, match=r"polarisation: a real map must state its noise\."):
        nseapp.estimate(settings_of(**alone, polarisation=own, keys=dict(fields="EB")))
    stated = settings_of(**alone, polarisation=own | dict(noise=0), keys=dict(fields="EB"))
    splits = [skies.observed(ALM, 32, 150, 20, seed) for seed in (1, 2)]
    for settings in (stated, settings_of(map=None, noise=None, splits=splits)):
        assert np.isfinite(nseapp.estimate(settings)["A"].power).all()


NESTED = hp.reorder(MAP, r2n=True)
DL = to_dl(CL)


@pytest.mark.parametrize(
    ("wrong", "words", "settled"),
    [
        (dict(map=NESTED, mask=None), 'ordering = "nested"', dict(ordering="nested")),
        (dict(ordering="nested"), 'ordering = "ring"', dict(ordering=None)),
        (dict(mask=hp.reorder(MASK, r2n=True)), 'ordering = "nested"',
         dict(mask=dict(file=hp.reorder(MASK, r2n=True), ordering="nested"))),
        (dict(beam=np.radians(2.5)), "in radians.*would be 150", dict(beam=150)),
        (dict(map=MAP / 1e6), 'unit = "K"', dict(unit="K")),
        (dict(keys=dict(spectrum=DL)), "spectrum: .*shape of D_ℓ",
         dict(keys=dict(spectrum=dict(file=DL, kind="dl")))),
        (dict(keys=dict(spectrum=dict(file=DL, kind="cl"))), 'given as C_ℓ.*kind = "dl"',
         dict(keys=dict(spectrum=dict(file=DL, kind="dl")))),
        (dict(keys=dict(prior=DL * 1e-12)), "prior: .*shape of D_ℓ",
         dict(keys=dict(prior=dict(file=DL * 1e-12, kind="dl", unit="K")))),
        (dict(keys=dict(spectrum=CL * 1e-12)), 'spectrum: .*unit = "K" it is 0.99 times',
         dict(keys=dict(spectrum=dict(file=CL * 1e-12, unit="K")))),
        (dict(keys=dict(spectrum=CL * 1e-6)), 'unit = "mK"',
         dict(keys=dict(spectrum=dict(file=CL * 1e-6, unit="mK")))),
    ],
)  # fmt: skip
def test_what_is_known_to_be_wrong_is_refused_with_the_key_that_settles_it(wrong, words, settled):
    with pytest.raises(InputError, match=words):
        nseapp.estimate(settings_of(**wrong))
    result = nseapp.estimate(settings_of(**wrong | settled))
    right = nseapp.estimate(settings_of(mask=None if "mask" in wrong and "map" in wrong else MASK))
    assert not result.warnings and skies.pulls(result, right) < 0.01


def test_a_table_whose_heading_has_the_wrong_unit_or_the_pixel_window_is_refused(tmp_path):
    ell = np.arange(200)
    spectrum = layouts.text_file(tmp_path / "c.txt", "ell C_l[uK^2]", ell, CL * 1e-12)
    with pytest.raises(InputError, match=r'c\.txt: .*unit = "K"'):
        nseapp.estimate(settings_of(keys=dict(spectrum=spectrum)))
    heading = "Beam including the pixel window\nell B_l"
    beam = layouts.text_file(tmp_path / "b.txt", heading, ell, hp.gauss_beam(np.radians(2.5), 199))
    with pytest.raises(InputError, match="pixel_window = false"):
        nseapp.estimate(settings_of(beam=beam, pixel_window=True))
    right = nseapp.estimate(settings_of(beam=beam))
    told = settings_of(beam=dict(file=beam, has_pixel_window=True), pixel_window=True)
    assert not right.warnings and skies.pulls(nseapp.estimate(told), right) < 1e-6


def test_only_an_assumed_sign_of_u_is_refused():
    def estimate(**own):
        mirrored = layouts.sky() * np.c_[[1, 1, -1]]
        keys = dict(map=mirrored, beam=0, noise=0, polarisation=own or True)
        return nseapp.estimate(settings_of(**keys, keys=dict(fields="EB")))

    with pytest.raises(InputError, match=r'polarisation: .*convention = "iau"'):
        estimate()
    assert "other sign of U" in estimate(convention="cosmo").warnings[0]
    assert all(check.passed is not False for check in estimate(convention="iau").checks)


def test_real_and_simulated_maps_meet_only_where_no_map_is_used():
    simulated = dict(name="B", nside=32, noise=20)
    both = settings_of(simulated)
    for call in (nseapp.estimate, nseapp.compare, nseapp.explore):
        with pytest.raises(InputError, match=r"real maps \(A\) .* ones \(B\).*enabled = false"):
            call(both)
    errors = nseapp.forecast(both)
    assert set(errors) == {"aggregate", "A", "B"}
    assert nseapp.monte_carlo(both, 2).names == ("aggregate", "A", "B")
    assert not nseapp.estimate(settings_of(simulated | dict(enabled=False))).warnings


def test_a_warning_is_issued_shown_and_saved(tmp_path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        keys = dict(method="paper", errors="simulated")
        result = nseapp.estimate(settings_of(name="$A$", beam=0, keys=keys))
    assert len(result.warnings) == 2
    said = [(str(one.message), one.category, one.filename) for one in caught]
    assert said == [(warning, ResultWarning, __file__) for warning in result.warnings]
    assert all(warning in repr(result) for warning in result.warnings)

    for suffix in ("csv", "sacc", "png", "svg"):
        nseapp.save_result(result, tmp_path / f"o.{suffix}")
    metadata = sacc.Sacc.load_fits(str(tmp_path / "o.sacc")).metadata
    with Image.open(tmp_path / "o.png") as picture:
        records = [picture.info["Keywords"], metadata["warnings"]]
    for record in (*records, skies.read_csv(tmp_path / "o.csv")["warnings"][0]):
        assert tuple(unquote(record).split("\n")) == result.warnings
    assert (tmp_path / "o.svg").read_text().count("<!-- Warning: ") == 2
    assert "mean" not in metadata["windows"]

    nseapp.save_result(nseapp.estimate(settings_of()), tmp_path / "o.sacc")
    assert "mean" in sacc.Sacc.load_fits(str(tmp_path / "o.sacc")).metadata["windows"]


def test_threads_that_silence_a_library_leave_our_warnings_alone():
    """The second thread comes in after the first and leaves after it, with the first's filters."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with warnings.catch_warnings(action="ignore"):
            first_in.set()
            assert second_in.wait(20)
        first_out.set()

    def second():
        assert first_in.wait(20)
        with warnings.catch_warnings(action="ignore"):
            second_in.set()
            assert first_out.wait(20)

    before = list(warnings.filters)
    with mock.patch.object(run, "steps_at_once", return_value=2):
        run.work([("Reading", [first, second])])
    assert warnings.filters == before


@pytest.mark.parametrize(
    "call",
    [nseapp.compare, nseapp.forecast, nseapp.tune, lambda one: nseapp.monte_carlo(one, 2)],
)
def test_every_study_warns(call):
    twins = [dict(name="A", nside=16, noise=5), dict(name="Coarse", nside=4, noise=5)]
    with pytest.warns(ResultWarning, match="Coarse: no band ends"):
        outcome = call(nseapp.Settings(experiments=twins, bands=BANDS[:1], errors="analytic"))
    assert call is nseapp.forecast or "Coarse: no band ends" in repr(outcome)


@pytest.mark.parametrize(
    "keys", [{}, dict(method="paper", threshold=0.05), dict(method="pcl-uniform")]
)
def test_kept_is_the_sky_that_the_masks_leave_where_all_of_it_is_used(keys):
    north, east = skies.disc(32, 0, 90, 70), skies.disc(32, 0, 0, 60)
    experiments = [
        dict(name="north", nside=32, mask=north, noise=5),
        dict(name="east", nside=32, mask=east, noise=5, lmax=30),
    ]
    settings = nseapp.Settings(experiments=experiments, bands=BANDS, errors="analytic", **keys)
    result = nseapp.estimate(settings)
    assert result["aggregate"].kept == pytest.approx([np.fmax(north, east).mean(), north.mean()])
    assert result["east"].kept == pytest.approx([east.mean(), 0])
    if not keys:
        cross = nseapp.estimate(settings.replace(method="cross-decoupled"))["aggregate"]
        assert cross.kept == pytest.approx([(north * east).mean(), 0])


def test_a_plot_ends_at_the_last_band_with_a_value():
    result = nseapp.estimate(settings_of(keys=dict(bands=[*BANDS, (901, 1000)])))
    assert spectrum_figure(result).axes[0].get_xlim()[1] ** 2 == pytest.approx(60, rel=0.05)


def test_an_error_bar_under_the_bound_is_not_called_the_best_possible():
    words = {ratio: _against_best(ratio, settings_of(), False) for ratio in (0.6, 0.97, 1.03, 1.5)}
    assert [ratio for ratio in words if "about the best" in words[ratio]] == [0.97, 1.03]
    assert "0.6" in words[0.6] and "best" not in words[0.6]
