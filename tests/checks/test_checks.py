"""The checks, on maps that healpy has made. benchmarks/checks.py has the same on many skies."""

import re
from dataclasses import replace
from itertools import cycle
from urllib.parse import unquote

import healpy as hp
import mistakes
import numpy as np
import pytest
import sacc
import skies
from mistakes import NOISY, RIGHT, USUAL

import nseapp
from nseapp.checks import measuring, report
from nseapp.checks.outcome import Finding, Outcome
from nseapp.checks.report import checks, failures
from nseapp.checks.sentences import SENTENCES
from nseapp.engine.diagnostics.evidence import Size
from nseapp.estimation import run
from nseapp.pipeline import stages
from nseapp.studies.mistakes import MISTAKES, planted, without_mistakes

ONLY_T = replace(USUAL, fields="T", masks=("ragged", "holes"))


def checked(settings):
    return checks(run.checked(settings))


def words_in(text):
    """A number with its error and its unit counts once, and so does a range of multipoles."""
    return len(re.sub(r" [±=] | %", "", text).split())


def the_failure(settings):
    every = checked(settings)
    (message,) = failures(every)
    assert every[0].message == message and " ± " in message
    assert message.endswith(".") and not re.search(r"\. [A-Z]", message)
    assert words_in(message) <= 40
    return every[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", RIGHT)
def test_a_right_run_raises_no_alarm(name):
    every = checked(mistakes.settings(RIGHT[name], 0))
    assert failures(every) == () and sum(check.passed is True for check in every) > 25
    assert all(bool(check.message) == (check.passed is None) for check in every)


@pytest.mark.slow
def test_the_rough_noise_of_splits_with_no_weights_is_not_taken_for_a_mistake():
    survey = replace(RIGHT["the same, coarse and noisier"], fields="T")
    assert not any(failures(checked(mistakes.settings(survey, seed))) for seed in range(12))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mistake", "size", "name", "value", "truth", "tolerance"),
    [
        ("noise", 0.25, "noise", lambda e: e.polarisation.noise.scale, 1.25, 0.06),
        ("noise", -0.2, "noise", lambda e: e.polarisation.noise.scale, 0.8, 0.06),
        ("angle", 1, "angle", lambda e: e.polarisation.angle, 1, 0.2),
        ("angle", -30, "angle", lambda e: e.polarisation.angle, -30, 1),
        ("gain", 0.03, "gain", lambda e: e.gain, 1.03, 0.006),
        ("efficiency", -0.05, "efficiency", lambda e: e.polarisation.efficiency, 0.95, 0.01),
        ("beam", 0.2, "beam", lambda e: e.beam, 48, 1.5),
        ("flip", 0, "convention", lambda e: e.polarisation.convention == "iau", 1, 0),
        ("swap", 0, "convention", lambda e: e.polarisation.angle, -45, 0),
    ],
)
def test_one_mistake_gives_one_warning_whose_value_mends_it(
    mistake, size, name, value, truth, tolerance
):
    settings = mistakes.settings(USUAL, 1, mistake, size)
    failure = the_failure(settings)
    mended = failure.mended(settings)
    assert failure.name == name and failure.message.startswith("B")
    assert value(mended.experiments[1]) == pytest.approx(truth, abs=tolerance)
    assert mended.experiments[0] == settings.experiments[0]
    assert abs(size) > 10 or failures(checked(mended)) == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("survey", "mistake", "size", "words"),
    [
        (USUAL, "hits", 0, "B, polarisation: .*hit map"),
        (USUAL, "T in Q", 1e-3, r"B, polarisation: Q holds 0\.(09|10)\d+ ± .* % of T"),
        (USUAL, "T in U", -1e-3, r"B, polarisation: U holds −0\.(09|10)\d+ ± .* % of T"),
        (USUAL, "filter", 25, "B: it lacks .*filter: give its 'transfer'"),
        (ONLY_T, "sky", 0, "A and B: .*different skies, and no change of frame"),
        (ONLY_T, "gain", -2, "B: .*wrong sign"),
        (USUAL, "dust", 0.03, "A and B, polarisation: BB .*dust.*gravitational waves.*noise"),
    ],
)
def test_a_mistake_that_no_value_mends_is_named(survey, mistake, size, words):
    assert re.match(words, the_failure(mistakes.settings(survey, 1, mistake, size)).message)


@pytest.mark.slow
@pytest.mark.parametrize("fields", ["TEB", "EB"])
def test_a_source_is_placed_once_for_all_maps_and_can_be_masked(fields):
    settings = mistakes.settings(replace(USUAL, fields=fields), 1, "source", 3000)
    mended = the_failure(settings).mended(settings)
    for experiment in mended.experiments:
        ((lon, lat, radius),) = experiment.masks[-1].without
        apart = np.degrees(hp.rotator.angdist((lon, lat), mistakes.SOURCE, lonlat=True))
        assert apart < 1.2 and 2 < radius < 6
    assert failures(checked(mended)) == ()
    before, after = (nseapp.estimate(one).of("BB")["aggregate"] for one in (settings, mended))
    assert after.power[-1] < before.power[-1] / 2


@pytest.mark.parametrize("mistake", ["twice", "split"])
def test_of_two_maps_that_share_noise_the_noisier_is_switched_off(mistake):
    settings = mistakes.settings(replace(NOISY, fields="T"), 1, mistake)
    settings = settings.replace(experiments=settings.experiments[::-1])
    failure = the_failure(settings)
    assert "share noise" in failure.message
    on = [one.name for one in failure.mended(settings).experiments if one.enabled]
    assert on == ["A" if mistake == "split" else "B"]


@pytest.mark.parametrize(("fields", "wrong"), [("T", 1), ("T", 0), ("EB", 1)])
def test_the_frame_that_would_match_is_named_behind_sharp_holes(fields, wrong):
    settings = mistakes.settings(
        replace(USUAL, fields=fields, masks=("ragged", "full")), 1, "frame"
    )
    settings = settings.replace(experiments=settings.experiments[:: 1 if wrong else -1])
    failure = the_failure(settings)
    assert re.match("B.*different skies.*'frame' to \"equatorial\"", failure.message)
    assert failure.measured == pytest.approx(-1, abs=0.06)
    assert failures(checked(failure.mended(settings))) == ()


def test_another_sky_is_told_on_a_patch_of_a_hundredth_of_the_sphere():
    settings = mistakes.settings(ONLY_T, 1, "sky")
    first, second = settings.experiments
    both = first.replace(mask=skies.disc(64, 0, 50, 12)), second.replace(mask=None)
    assert the_failure(settings.replace(experiments=both)).name == "same sky"


def test_the_galaxys_emission_is_measured():
    height = np.degrees(np.arcsin(np.abs(skies.vectors(32)[2])))
    (one,) = maps_of_one_sky(1, mask=mistakes.mask("ragged", 32))

    def emission(at_15):
        values = one["map"] + at_15 * np.exp(1 - height / 15)
        settings = skies.paper_settings(experiments=[one | dict(map=values)], bands=skies.BANDS)
        return next(check for check in checked(settings) if check.name == "Galactic emission")

    clean, bright = emission(0), emission(150)
    assert clean.passed and bright.measured - clean.measured == pytest.approx(150, rel=0.03)


@pytest.mark.parametrize(("of_gain", "blamed"), [(8, "gain"), (4, "filter")])
def test_of_a_gain_and_a_filter_that_share_a_map_the_clearer_is_the_warning(of_gain, blamed):
    def outcome(name, other, sigmas):
        found = {(2,): Finding(name, {})}
        size = Size(sigmas, 1)
        return Outcome(name=name, experiments=(other, 2), fields="T", size=size, findings=found)

    (warning,) = report._warnings([outcome("filter", 0, 6), outcome("gain", 1, of_gain)])
    assert warning.finding.kind == blamed


def test_every_sentence_is_short():
    for kind, template in SENTENCES.items():
        plain = re.sub("{[^}]*}", "X", template.replace("{remedy}", "set 'key' to X"))
        assert words_in(plain) <= 36, kind


def test_an_angle_that_no_map_shows_alone_is_found_between_two():
    class AsMuchBAsE(mistakes.Survey):
        spectra = USUAL.spectra[[0, 1, 1, 3]] * [[1], [1], [1], [0]]

    settings = mistakes.settings(AsMuchBAsE(), 1, "angle", 1.5)
    failure = the_failure(settings)
    assert (failure.name, failure.experiments) == ("angle", ("A", "B"))
    assert failure.mended(settings).experiments[1].polarisation.angle == pytest.approx(1.5, abs=0.3)


def test_both_signs_wrong_shows_in_te():
    settings = mistakes.settings(USUAL, 1, "angle", 90)
    angle = the_failure(settings).mended(settings).experiments[1].polarisation.angle
    assert abs(angle) == pytest.approx(90, abs=1)


def test_two_mistakes_in_one_couple_give_two_warnings():
    settings = mistakes.settings(USUAL, 1, "noise", 0.3)
    first, second = settings.experiments
    second = replace(second, polarisation=replace(second.polarisation, efficiency=1.06))
    failed = [
        c.name for c in checked(settings.replace(experiments=[first, second])) if c.passed is False
    ]
    assert sorted(failed) == ["efficiency", "noise"]


def maps_of_one_sky(count, nside=32, **keys):
    alm = skies.sky_alm(3 * nside - 1, 1)
    return [
        dict(
            name=f"M{i}",
            map=skies.observed(alm, nside, sigma=30, seed=i),
            noise=30,
            beam=0,
            pixel_window=False,
        )
        | keys
        for i in range(count)
    ]


def test_among_many_maps_the_one_that_disagrees_with_all_is_blamed_once():
    experiments = maps_of_one_sky(6)
    experiments[0]["map"] = 1.1 * experiments[0]["map"]
    settings = skies.paper_settings(experiments=experiments, bands=skies.BANDS)
    every = checked(settings)
    (message,) = failures(every)
    assert every[0].mended(settings).experiments[0].gain == pytest.approx(1.1, abs=0.025)
    assert message.startswith("M0: ") and sum(check.passed is False for check in every) == 5


@pytest.mark.parametrize("method", ["paper", "cross", "pcl-uniform"])
def test_every_method_has_them_in_its_warnings_and_its_files(method, tmp_path):
    experiments = maps_of_one_sky(2, noise=15)
    result = nseapp.estimate(
        skies.paper_settings(experiments=experiments, bands=skies.BANDS, method=method)
    )
    failure = result.checks[0]
    assert failure.passed is False and result.warnings.count(failure.message) == 1
    assert [e.noise.rms for e in failure.mended(result.settings).experiments] == pytest.approx(
        [30, 30], rel=0.06
    )
    for name in ("o.csv", "o.sacc"):
        nseapp.save_result(result, tmp_path / name)
    records = (
        skies.read_csv(tmp_path / "o.csv")["checks"][0],
        sacc.Sacc.load_fits(str(tmp_path / "o.sacc")).metadata["checks"],
    )
    for record in records:
        assert unquote(record).split("\n") == list(map(str, result.checks))


def test_noise_that_was_stated_as_none_is_measured():
    settings = skies.paper_settings(experiments=maps_of_one_sky(2, noise=0), bands=skies.BANDS)
    failure = the_failure(settings)
    depths = [e.noise.uk_arcmin for e in failure.mended(settings).experiments]
    assert depths == pytest.approx([30 * hp.nside2resol(32, arcmin=True)] * 2, rel=0.06)


def test_uneven_noise_that_was_stated_as_none_is_measured_and_is_no_share_of_nothing():
    sigma = 300 * (0.2 + 2 * np.abs(hp.pix2vec(32, np.arange(hp.nside2npix(32)))[2]))
    values = skies.observed(skies.sky_alm(95, 0), 32)
    values = values + sigma * np.random.default_rng(0).normal(size=sigma.size)
    silent = dict(name="A", map=values, beam=0, noise=0)
    every = checked(nseapp.Settings(experiments=[silent], bands=[(31, 60)]))
    depth = np.sqrt(np.mean(sigma**2)) * hp.nside2resol(32, arcmin=True)
    assert every[0].remedies[0].value.uk_arcmin == pytest.approx(depth, rel=0.1)
    assert len(failures(every)) == 1 and not any(abs(one.measured) > 1e3 for one in every)


def test_simulated_maps_that_are_off_change_no_check_of_a_real_one(shared):
    """This image has more than the sky at its last multipoles, and pixels of unlike areas."""
    image = shared / "ground/pixell_MM_unlensed_071123.fits"
    real = dict(name="A", map=image, unit="uK", beam=0, noise=0)
    off = dict(name="B", nside=64, frame="equatorial", enabled=False)
    alone, beside = (
        checked(nseapp.Settings(experiments=experiments, bands=[(31, 60)]))
        for experiments in ([real], [real, off])
    )
    assert list(map(str, alone)) == list(map(str, beside))
    assert "sharper than its beam says" in alone[0].message


@pytest.mark.slow
def test_a_mistake_grows_until_it_is_found_or_else_is_refused():
    quick = nseapp.load_run("quick")
    for e, mistake in ((2, "gain"), (3, "noise"), (3, "hits")):
        failure = the_failure(planted(quick, e, mistake).replace(seed=1))
        assert failure.culprits == (quick.experiments[e].name,)
        assert failure.name == NAMED.get(mistake, mistake)
    silent = nseapp.Settings(experiments=[dict(name="A", nside=16, noise=1e-3)], bands=[(11, 30)])
    with pytest.raises(nseapp.InputError, match="could not find that mistake"):
        planted(silent, 0, "noise")


def test_what_cannot_be_compared_is_said_and_simulated_maps_need_no_checks():
    def why(experiments):
        result = nseapp.estimate(skies.paper_settings(experiments=experiments, bands=skies.BANDS))
        (check,) = (check for check in result.checks if check.name == "agreement")
        assert check.passed is None
        return check.message

    north, south = maps_of_one_sky(2)
    apart = (
        north | dict(mask=skies.disc(32, 0, 90, 50)),
        south | dict(mask=skies.disc(32, 0, -90, 50)),
    )
    assert "no second map" in why([north]) and "do not overlap" in why(apart)
    assert "no second map" in why([north, dict(name="made", nside=32, enabled=False)])
    assert nseapp.estimate(skies.SMALL.replace(bands=skies.BANDS)).checks == ()


@pytest.mark.slow
def test_maps_in_other_pixels_and_frames_agree():
    alm = skies.sky_alm(95, 2)
    turned = hp.Rotator(coord="GC").rotate_alm(alm)
    experiments = [
        dict(name="A", map=skies.observed(alm, 32, 90, 20, 1), noise=20, beam=90, frame="galactic"),
        dict(
            name="B",
            map=skies.observed(turned, 64, 60, 40, 2),
            noise=40,
            beam=60,
            frame="equatorial",
        ),
    ]
    settings = skies.paper_settings(
        experiments=[e | dict(pixel_window=False, lmax=64) for e in experiments], bands=skies.BANDS
    )
    assert failures(checked(settings)) == ()
    assert nseapp.compare(settings).difference("A", "B").p_value > 1e-3
    wrong = settings.replace(
        experiments=[settings.experiments[0], replace(settings.experiments[1], gain=1.05)]
    )
    assert the_failure(wrong).name == "gain"


def test_no_slider_of_a_band_and_no_switch_makes_them_again(monkeypatch):
    settings = skies.paper_settings(experiments=maps_of_one_sky(2), bands=skies.BANDS)
    before = list(map(str, nseapp.estimate(settings).checks))
    monkeypatch.setattr(measuring, "band_views", None)
    moved = settings.replace(
        opening=1.4, threshold=0.6, prior_scale=2, window="tophat", bands=[[5, 60]]
    )
    assert list(map(str, nseapp.estimate(moved).checks)) == before
    first, second = settings.experiments
    alone = nseapp.estimate(settings.replace(experiments=[first, replace(second, enabled=False)]))
    assert {check.experiments for check in alone.checks} == {("M0",)}


# The check that finds each mistake, where it has another name.
NAMED = dict(
    hits="noise pattern",
    twice="shared noise",
    flip="convention",
    swap="convention",
    dust="foreground",
)


def simulated(*actuals, nside=32, **keys):
    common = dict(nside=nside, beam=100, noise=dict(uk_arcmin=2), polarisation=True)
    experiments = [common | dict(name=n, actual=a) for n, a in zip("ABC", actuals, strict=False)]
    usual = dict(bands=[(31, 60)], fields="TEB", spectrum="planck2018")
    return skies.paper_settings(experiments=experiments, **usual | keys)


def raw_powers(settings):
    """Of each simulated map before its gain is divided out. No angle or sign changes them."""
    analysis = run.checked(settings)
    return np.array([
        np.sum(stages.map_values(field.observation(e)) ** 2, 0) * field.survey.channels[e].gain**2
        for field in analysis.each_field
        for e in analysis.experiments
    ])  # fmt: skip


def assert_corrected(settings, failure):
    corrected = failure.mended(settings)
    assert failures(checked(corrected)) == ()
    if failure.name != "source":  # A hole changes the mask, and so how it was made.
        assert np.allclose(raw_powers(corrected), raw_powers(settings), rtol=1e-3, atol=1e-4)
    return corrected


@pytest.mark.slow
@pytest.mark.parametrize(("mistake", "e"), list(zip(MISTAKES, cycle([1, 0]))))
def test_a_planted_mistake_is_found_corrected_saved_and_taken_away(mistake, e, tmp_path):
    right = simulated(None, None, nside=64 if mistake == "hits" else 32)
    settings = planted(right, e, mistake)
    failure = the_failure(settings)
    assert failure.name in (NAMED.get(mistake, mistake), "depth")
    assert "AB"[e] in failure.message.split(":")[0]
    assert bool(failure.remedies) == (mistake not in ("hits", "dust"))
    assert without_mistakes(settings) == right
    if failure.remedies:
        settings = assert_corrected(settings, failure)
        assert list(planted(settings, e, "dust").experiments[e].actual.given()) == ["dust"]
        assert without_mistakes(settings, right) == right
    nseapp.save_run(settings, tmp_path / "run.toml")
    assert nseapp.load_run(tmp_path / "run.toml") == settings


@pytest.mark.parametrize(
    ("settings", "key", "culprit"),
    [
        (simulated(dict(gain=1.1), None, dict(gain=1.1), fields="T"), "gain", "B"),
        (simulated(None, None, noise_scale=1.5, fields="EB"), "noise_scale", "A"),
        (simulated(dict(noise=dict(uk_arcmin=5)), noise_scale=1.5, fields="EB"), "noise", "A"),
        (simulated(None, dict(beam=115), fields="EB"), "beam", "B"),
    ],
)
def test_a_remedy_leaves_a_simulated_map_as_it_was_even_if_that_was_right(settings, key, culprit):
    failure = checked(settings)[0]
    assert failure.remedies[0].key == key and failure.message.startswith(culprit)
    assert_corrected(settings, failure)


def test_wmaps_raw_ka_band_has_a_foreground_and_its_v_band_little(shared):
    def said(band):
        path = shared / f"foregrounds/wmap9_128/wmap_band_smth_imap_r7_9yr_{band}_v5.fits"
        smica = skies.smica_run(shared)
        return failures(
            checked(smica.replace(experiments=[smica.experiments[0].replace(map=path, unit=None)]))
        )

    assert "foreground" in said("Ka")[0] and said("V") == ()


def test_a_real_map_has_no_actual():
    with pytest.raises(nseapp.InputError, match="this one is real"):
        nseapp.Experiment(name="A", map="a.fits", actual=dict(gain=2))


def test_real_wmap_with_far_too_much_noise_stated(shared, tmp_path):
    wmap = nseapp.load_run(skies.wmap_run(shared, tmp_path))
    wrong = wmap.replace(experiments=[replace(e, noise=31) for e in wmap.experiments])
    failure = the_failure(wrong)
    assert "stated as 31 µK a pixel" in failure.message
    assert all(3 < e.noise.rms < 7 for e in failure.mended(wrong).experiments)


def test_real_planck_maps_differ_in_gain_as_anafast_says(shared):
    smica = skies.smica_run(shared)
    assert failures(checked(smica)) == ()
    paths = [shared / f"cleaned128/ELC_{name}GHz.fits" for name in ("100", "143")]
    keys = dict(unit="mK", beam=60, noise=0, mask=smica.experiments[0].mask)
    cleaned = smica.replace(experiments=[dict(name=p.stem, map=p, **keys) for p in paths])
    mask = hp.read_map(keys["mask"].file.name)
    first, second = (mask * skies.without_dipole(hp.read_map(path), mask) for path in paths)
    ratio = np.sqrt(hp.anafast(first)[30:150] / hp.anafast(second)[30:150]).mean()
    every = checked(cleaned)
    (gain,) = (check for check in every if (check.name, len(check.experiments)) == ("gain", 2))
    assert gain.measured == pytest.approx(ratio - 1, abs=0.001)
    assert {check.name for check in every if check.passed is False} <= {"gain", "noise"}
