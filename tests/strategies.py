"""Random settings, for property tests."""

from hypothesis import strategies as st

import nseapp
from nseapp.settings.methods import METHODS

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
            st.tuples(st.integers(2, 900), st.integers(2, 900)).map(sorted),
            min_size=1,
            max_size=5,
            unique_by=tuple,
        )
    )

    def per_band(values):
        return draw(values | st.lists(values, min_size=len(bands), max_size=len(bands)))

    return nseapp.Settings(
        experiments=draw(st.lists(EXPERIMENTS, min_size=1, max_size=3, unique_by=lambda e: e.name)),
        bands=bands, opening=per_band(st.floats(0.01, 20)), threshold=per_band(st.floats(0.05, 1)),
        method=draw(st.sampled_from(list(METHODS))), seed=draw(st.integers(0, 2**53)),
        prior=draw(st.sampled_from([None, "planck2018"])), prior_tilt=draw(st.floats(-2, 2)),
    )  # fmt: skip
