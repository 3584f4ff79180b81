"""Published files of ground-based experiments, as they are."""

import re

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
from nseapp.pipeline.run import checked


def instrument(field="TT", **keys):
    experiment = dict(name="A", nside=128, pixel_window=False, polarisation=True) | keys
    settings = skies.paper_settings(experiments=[experiment], bands=[[41, 80]], fields="TEB")
    return checked(settings, field).instrument(0)


def test_info_says_what_each_is(shared, capsys):
    kinds = {
        "coadd*": "beam",
        "SPT3G*": "beam",
        "norm_nHits*": "map of relative hits",
        "transfer*": "transfer function",
        "xfaster*": "transfer function",
        "SO_goal*": "noise spectrum",
        "bk_B*": "spectrum of BB alone",
        "COM*": "spectrum of EE alone",
    }
    assert skies.command("info", *(next((shared / "ground").glob(name)) for name in kinds)) == 0
    assert re.findall("seems to be a (.*)", capsys.readouterr().out) == list(kinds.values())


def test_beams_filters_and_noise_are_used_as_published(shared):
    def published(pattern):
        path = next((shared / "ground").glob(pattern))
        return path, np.loadtxt(path).T

    path, (_, act) = published("coadd*")
    assert instrument(beam=path).beam == pytest.approx(act[:384] / act[0])
    path, spt = published("SPT3G*")
    assert instrument(beam=dict(file=path, column=1)).beam == pytest.approx(spt[2, :384])
    for path, values in map(published, ("transfer*", "xfaster*")):
        assert instrument(transfer=path).beam ** 2 == pytest.approx(np.atleast_2d(values)[-1, :384])

    path, (_, tt, ee) = published("SO_goal*")
    hits = shared / "ground/norm_nHits_SA_35FOV.fits"
    counts = hp.read_map(hits)
    for field, values in (("TT", tt), ("EE", ee)):
        own = instrument(field, noise=dict(spectrum=path, hits=hits), frame="equatorial")
        deepest = own.white_level * own.least_pattern * own.noise_colour(384)[40:]
        assert deepest == pytest.approx(values[38:382] * counts[counts > 0].mean(), rel=1e-5)


@pytest.mark.parametrize(("pattern", "pair"), [("bk_B*", "BB"), ("COM*", "EE")])
def test_band_powers_of_polarisation_are_no_tt_spectrum(shared, pattern, pair):
    with pytest.raises(nseapp.InputError, match=f"shape of {pair}, and is not a TT spectrum"):
        skies.run(settings=dict(spectrum=next((shared / "ground").glob(pattern))), nside=32)
