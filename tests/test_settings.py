"""Run files, links and the form: round trips, messages, and what a visitor cannot reach."""

import json
from dataclasses import replace
from pathlib import Path
from urllib.parse import parse_qsl

import pytest
import skies
from hypothesis import given
from hypothesis import strategies as st

import nseapp
from nseapp import InputError
from nseapp.dashboard import link
from nseapp.dashboard.access import Access
from nseapp.dashboard.state import LAYERS, TABS, State
from nseapp.dashboard.tabs.experiment_form import from_form, to_form
from nseapp.dashboard.uploads import Uploads
from nseapp.files.runs import PRESETS, format_run, parse_run
from nseapp.settings import METHODS, limits

NAMES = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=12)
DISCS = st.lists(
    st.tuples(st.floats(0, 360), st.floats(-90, 90), st.floats(1, 90)), min_size=1, max_size=3
)
EXPERIMENTS = st.builds(
    nseapp.Experiment,
    name=NAMES.map("e{}".format),
    group=st.none() | NAMES.map("g{}".format),
    nside=st.integers(1, 512),
    mask=st.none() | st.fixed_dictionaries({"discs": DISCS}) | st.just({"galaxy": 0.7, "holes": 3}),
    noise=st.floats(0, 1e3)
    | st.just({"uk_arcmin": 3, "pattern": "scan"})
    | st.just({"rms": 3, "discs": [[1, 2, 3]], "inside": 1}),
    beam=st.floats(0, 90),
    apodize=st.floats(0, 5),
    pixel_window=st.booleans(),
    enabled=st.booleans(),
    threshold=st.none() | st.floats(0.05, 1),
    lmax=st.none() | st.integers(2, 999),
)


@st.composite
def runs(draw):
    bands = draw(
        st.lists(
            st.tuples(st.integers(2, 900), st.integers(2, 900)).map(sorted), min_size=1, max_size=5
        )
    )

    def per_band(values):
        return draw(values | st.lists(values, min_size=len(bands), max_size=len(bands)))

    return nseapp.Settings(
        experiments=draw(st.lists(EXPERIMENTS, min_size=1, max_size=3, unique_by=lambda e: e.name)),
        bands=bands, opening=per_band(st.floats(0.01, 20)), threshold=per_band(st.floats(0.05, 1)),
        method=draw(st.sampled_from(METHODS)), seed=draw(st.integers(0, 2**53)),
        prior=draw(st.sampled_from([None, "planck2018"])), prior_tilt=draw(st.floats(-2, 2)),
    )  # fmt: skip


@given(runs())
def test_a_run_file_round_trips(settings):
    again = parse_run(format_run(settings))
    assert again == settings and hash(again) == hash(settings)


@given(EXPERIMENTS)
def test_the_form_round_trips(experiment):
    assert from_form(to_form(experiment), experiment.enabled) == experiment


def test_the_form_round_trips_files():
    for experiment in parse_run((skies.ROOT / "assets/wmap9.toml").read_text()).experiments:
        assert from_form(to_form(experiment), True) == experiment


@given(
    runs(),
    st.sampled_from(list(TABS)),
    st.sampled_from(list(LAYERS)),
    st.booleans(),
    st.none() | st.just((10.5, -3.0)),
    st.sampled_from(["", "12", "true", "a&b=c"]),
)
def test_a_link_round_trips(settings, tab, layer, dark, spot, view):
    access = Access("six-experiments")
    state = State(
        scenario="quick",
        settings=settings,
        band=len(settings.bands),
        tab=tab,
        layer=layer,
        dark=dark,
        spot=spot,
        view=view,
    )
    again = link.from_query(dict(parse_qsl(link.to_query(state, access))), access)
    assert again.param.values() | {"name": ""} == state.param.values() | {"name": ""}


@given(
    st.dictionaries(
        st.sampled_from(
            [
                "v",
                "scenario",
                "off",
                "bands",
                "experiments",
                "seed",
                "spectrum",
                "band",
                "spot",
                "tab",
                "tour",
                "dark",
                "view",
            ]
        ),
        st.sampled_from(
            [
                "",
                "x",
                "-1",
                "1e999",
                "NaN",
                "null",
                "true",
                "[]",
                "[[]]",
                "[1]",
                "{}",
                '[{"name":1}]',
                "9" * 400,
            ]
        ),
        max_size=3,
    )
)
def test_a_bad_link_is_an_input_error_and_nothing_worse(query):
    try:
        assert link.from_query(query, Access("quick")).settings.experiments
    except InputError as error:
        assert str(error)


def test_what_was_saved_in_format_1_still_opens():
    folder = skies.ROOT / "tests/format-1"
    settings = nseapp.load_run(folder / "run.toml")
    assert nseapp.load_run(folder / "result.csv") == settings
    saved = skies.read_csv(folder / "result.csv")
    assert nseapp.estimate(settings)["aggregate"].power == pytest.approx(saved["power"], rel=1e-4)
    state = link.from_query(
        dict(parse_qsl((folder / "link.txt").read_text().strip())), Access("six-experiments")
    )
    quick = nseapp.load_run("quick")
    experiments = [replace(e, enabled=e.name != "Balloon") for e in quick.experiments]
    assert state.settings == quick.replace(threshold=0.5, method="cross", experiments=experiments)
    assert (state.band, state.layer, state.spot, state.dark) == (7, "noise", (290, -48), True)


MINIMAL = '[[experiment]]\nname = "A"\nnside = 16\n'


def test_the_defaults_of_a_run_file():
    settings = parse_run(MINIMAL)
    assert (settings.spectrum, settings.seed, settings.method, settings.window) == (
        "wmap5",
        0,
        "paper",
        "prolate",
    )
    assert (len(settings.bands), settings.opening, settings.threshold) == (39, 1, 0.9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[estimator]\ntreshold = 1\n" + MINIMAL,
            "unknown key 'treshold'. Did you mean 'threshold'",
        ),
        (MINIMAL + "beem = 3", "'A': unknown key 'beem'. Did you mean 'beam'"),
        (MINIMAL + "noise = { sgma = 'n.fits' }", "Did you mean 'sigma'"),
        ("[estimator]\nmethod = 'decopled'\n" + MINIMAL, "Did you mean 'decoupled'"),
        ("[sky]\nspectrum = 'planck18'\n" + MINIMAL, "Did you mean 'planck2018'"),
        ("seed = 3\n" + MINIMAL, r"Put it under \[sky\]"),
        ("version = 2\n" + MINIMAL, "upgrade nseapp"),
        ("[estimator]\nthreshold = 90\n" + MINIMAL, "threshold: 90 is not valid"),
        ("[estimator]\nopening = nan\n" + MINIMAL, "opening: nan is not valid"),
        ("[estimator]\nthreshold = [0.5, 0.9]\n" + MINIMAL, "2 values for 39 bands"),
        ("[estimator]\nbands = [[30, 20]]\n" + MINIMAL, "lower multipole first"),
        (f"[estimator]\nbands = {[[2, 3]] * 501}\n" + MINIMAL, "over the limit of 500"),
        (MINIMAL * 33, "over the limit of 32"),
        (MINIMAL * 2, "'A' would label two"),
        (MINIMAL.replace("16", "65536"), "from 1 to 8192"),
        (MINIMAL.replace("nside = 16", ""), "there is no map"),
        (MINIMAL + "noise = 'n.fits'", "say what the map holds"),
        (MINIMAL + "noise = { hits = 'n.fits' }", "sigma0"),
        ("[experiment]\nname = 'A'", "two brackets"),
        ("name = = 3", "not valid TOML.*line 1"),
    ],
)
def test_a_bad_run_file_names_itself_the_cause_and_the_remedy(tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(InputError, match=rf"run\.toml: .*{message}"):
        nseapp.load_run(tmp_path / "run.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_run_files_from_windows(tmp_path, encoding):
    (tmp_path / "run.toml").write_bytes(
        MINIMAL.replace("A", "Ω").replace("\n", "\r\n").encode(encoding)
    )
    assert nseapp.load_run(tmp_path / "run.toml").experiments[0].name == "Ω"


def test_a_saved_run_finds_its_files_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "elsewhere").mkdir()
    skies.write("m.fits", skies.observed(skies.sky_alm(30, 0), 16))
    settings = nseapp.Settings(experiments=[dict(name="A", map="m.fits")])
    for path in (tmp_path / "run.toml", tmp_path / "elsewhere/run.toml"):
        nseapp.save_run(settings, path)
        assert nseapp.load_run(path).experiments[0].map.path == str(tmp_path / "m.fits")
    assert 'map = "./m.fits"' in (tmp_path / "run.toml").read_text()


@pytest.mark.parametrize(
    "query",
    [
        '{"scenario": "RUN"}',
        '{"spectrum": "FILE"}',
        '{"prior": "FILE"}',
        *(
            f'{{"experiments": [{{"name": "A", "nside": 16, {keys}}}]}}'
            for keys in (
                '"map": "FILE"',
                '"mask": "FILE"',
                '"beam": {"file": "FILE"}',
                '"noise": {"ivar": "FILE"}',
                '"map": {"name": "x", "path": "FILE"}',
                '"map": "file://FILE"',
            )
        ),
    ],
)
def test_a_link_cannot_name_a_file_of_the_server(tmp_path, query):
    (tmp_path / "run.toml").write_text(MINIMAL)
    secret = skies.write(tmp_path / "m.fits", skies.cut(16))
    values = json.loads(
        query.replace("FILE", str(secret)).replace("RUN", str(tmp_path / "run.toml"))
    )
    with pytest.raises(InputError, match=r"not been uploaded|no scenario|not valid"):
        link.from_query(
            {key: json.dumps(value) for key, value in values.items()}, Access(PRESETS[2])
        )


def test_uploads_belong_to_one_visitor_and_go_when_they_leave():
    mine, yours = Access("quick"), Access("quick")
    assert mine.uploads.add("../../m.fits", 4, 0, b"ab") is None
    file = mine.uploads.add("../../m.fits", 4, 2, b"cd")
    assert (file.name, Path(file.path).read_bytes()) == ("m.fits", b"abcd")
    for name in ("m.fits", "C:\\maps\\m.fits"):
        assert (
            mine.admit(nseapp.Settings(experiments=[dict(name="A", map=name)])).experiments[0].map
            == file
        )
    for name in ("m.fits", file.path):
        with pytest.raises(InputError, match="not been uploaded"):
            yours.admit(nseapp.Settings(experiments=[dict(name="A", map=name)]))
    mine.uploads.delete()
    assert not Path(file.path).parent.exists()


def test_a_visitors_limits():
    uploads = Uploads()
    with pytest.raises(InputError, match="limited to 4 GB"):
        uploads.add("m.fits", limits.UPLOAD_BYTES + 1, 0, b"")
    with pytest.raises(InputError, match="interrupted"):
        uploads.add("m.fits", 1, 0, b"more than it said")
    uploads.delete()
    with pytest.raises(InputError, match="Lower 'nside'"):
        Access("quick").admit(nseapp.Settings(experiments=[dict(name="A", nside=8192)]))
