"""Links, the form and uploads: round trips, and what a visitor cannot reach."""

import json
import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import parse_qsl

import pytest
import skies
from hypothesis import given
from hypothesis import strategies as st
from strategies import EXPERIMENTS, runs

import nseapp
from nseapp import InputError
from nseapp.dashboard import link
from nseapp.dashboard.access import Access
from nseapp.dashboard.state import LAYERS, TABS, State
from nseapp.dashboard.tabs.experiment_form import from_form, to_form
from nseapp.dashboard.uploads import Uploads
from nseapp.files.runs import PRESETS, preset
from nseapp.settings import limits
from nseapp.settings.sources import files_of

JUNK = "x", "-1", "1e999", "NaN", "[[]]", "{}", '[{"name":1}]', "9" * 400
KEYS = "v scenario off bands experiments seed band spot tab tour dark pair lesson universe"
KEYS += " round guess skies across blur scope ask pins"
MINIMAL = '[[experiment]]\nname = "A"\nnside = 16\n'


@given(EXPERIMENTS)
def test_the_form_round_trips(experiment):
    assert from_form(to_form(experiment), experiment) == experiment
    assert from_form(to_form(experiment)) == replace(experiment, enabled=True)


def test_the_form_round_trips_files():
    odd = [
        dict(
            map="m",
            hdu="SKY",
            gain=1.1,
            mask=["a b", "c"],
            beam=dict(file="b", hdu=2, squared=False),
        ),
        dict(map="m", mask=["a;", dict(file="c", frame="ecliptic")], noise=dict(spectrum="n.txt")),
        dict(nside=8, noise=dict(uk_arcmin=9, knee=100, slope=-3)),
        dict(nside=8, polarisation=True),
        dict(nside=8, transfer=dict(file="f", squared=False), noise=dict(spectrum="n", hits="h")),
        dict(nside=8, polarisation=dict(efficiency=0.9, angle=-0.5, transfer="f")),
        dict(map="m", polarisation=dict(q="é.fits", u='u".fits', noise=[2, 3], premasked=False)),
    ]
    for experiment in (
        *preset("wmap9").experiments,
        *preset("polarisation").experiments,
        *(nseapp.Experiment(name="A", **keys) for keys in odd),
    ):
        assert from_form(to_form(experiment), experiment) == experiment
        if "pair" not in to_form(experiment).values():
            assert from_form(to_form(experiment)) == experiment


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
        pair="BB",
        lesson="masks" * dark,
        dials={"threshold": 0.5},
        universe=(0.02, 0.1, 60, 1, 2, 0.05),
        guess=(0.02, 0.1, 61, 1, 2, 0.05),
        round=3,
        across="tilt",
        pin=settings,
        pins=(settings.replace(window="tophat"), preset("quick")),
        simulated=(settings,),
        waiting=nseapp.Settings(experiments=[dict(name="A", map="v/map.fits")]),
        adding="",
    )
    again = link.from_query(dict(parse_qsl(link.to_query(state, access))), access)
    assert again.param.values() | {"name": ""} == state.param.values() | {"name": ""}


@pytest.mark.parametrize(
    "key",
    KEYS.split(),
)
def test_a_bad_link_is_refused_by_the_name_of_its_key(key):
    for word in JUNK:
        if (key, word) != ("band", "9" * 400):  # Which opens the last band.
            with pytest.raises(InputError, match="version" if key == "v" else key):
                link.from_query({key: word}, Access("quick"))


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
    words = {key: json.dumps(value) for key, value in values.items()}
    access = Access(PRESETS[2])
    try:
        state = link.from_query(words, access)
    except InputError as error:
        assert re.search("no scenario|not valid", str(error))
    else:
        assert files_of(state.settings) == [] and access.missing(state.waiting)
        assert [file.path for file in files_of(state.waiting)] == [None]


def test_uploads_belong_to_one_browser():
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
