"""Published files of ground-based experiments, as they are."""

import re

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
from nseapp.estimation.run import checked

ACT_BEAM = "coadd_pa5_f090_night_beam_tform_jitter_mono.txt"
SPT_BEAM = "SPT3G_D1_B_ell_300_4100.txt"
SO_HITS = "norm_nHits_SA_35FOV.fits"
FILTER = "transfer_pessimistic_2018.txt"
XFASTER_FILTER = "xfaster_transfer_example.txt"
SO_NOISE = "SO_goal_noise_standard_ILC.txt"
BICEP_BB = "bk_B_modes.txt"
PLANCK_EE = "COM_PowerSpect_CMB-EE-binned_R3.02.txt"


def instrument(field="TT", **keys):
    experiment = dict(name="A", nside=128, pixel_window=False, polarisation=True) | keys
    settings = skies.paper_settings(experiments=[experiment], bands=[[41, 80]], fields="TEB")
    return checked(settings, field).instrument(0)


def test_info_says_what_each_is(shared, capsys):
    kinds = {
        ACT_BEAM: "beam",
        SPT_BEAM: "beam",
        SO_HITS: "map of relative hits",
        FILTER: "transfer function",
        XFASTER_FILTER: "transfer function",
        SO_NOISE: "noise spectrum",
        BICEP_BB: "spectrum of BB alone",
        PLANCK_EE: "spectrum of EE alone",
    }
    assert skies.command("info", *(shared / "ground" / name for name in kinds)) == 0
    assert re.findall("seems to be a (.*)", capsys.readouterr().out) == list(kinds.values())


def test_beams_filters_and_noise_are_used_as_published(shared):
    def published(name):
        path = shared / "ground" / name
        return path, np.loadtxt(path).T

    path, (_, act) = published(ACT_BEAM)
    assert instrument(beam=path).beam == pytest.approx(act[:384] / act[0])
    path, spt = published(SPT_BEAM)
    assert instrument(beam=dict(file=path, column=1)).beam == pytest.approx(spt[2, :384])
    for path, values in map(published, (FILTER, XFASTER_FILTER)):
        assert instrument(transfer=path).beam ** 2 == pytest.approx(np.atleast_2d(values)[-1, :384])

    path, (_, tt, ee) = published(SO_NOISE)
    hits = shared / "ground" / SO_HITS
    counts = hp.read_map(hits)
    for field, values in (("TT", tt), ("EE", ee)):
        own = instrument(field, noise=dict(spectrum=path, hits=hits), frame="equatorial")
        deepest = own.white_level * own.least_pattern * own.noise_colour(384)[40:]
        assert deepest == pytest.approx(values[38:382] * counts[counts > 0].mean(), rel=1e-5)


@pytest.mark.parametrize(("name", "pair"), [(BICEP_BB, "BB"), (PLANCK_EE, "EE")])
def test_band_powers_of_polarisation_are_no_tt_spectrum(shared, name, pair):
    with pytest.raises(nseapp.InputError, match=f"shape of {pair}, and is not a TT spectrum"):
        skies.run(settings=dict(spectrum=shared / "ground" / name), nside=32)
