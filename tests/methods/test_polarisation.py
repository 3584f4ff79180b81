"""E and B, against anafast, NaMaster, the plain reference and simulations."""

from dataclasses import replace

import healpy as hp
import numpy as np
import plain_polarisation
import pytest
import skies
from astropy.io import fits
from scipy.linalg import block_diag

import nseapp
from nseapp.engine import pseudo_cl
from nseapp.engine.instrument.purity import MaskSlopes, PureB
from nseapp.engine.sphere.harmonics import power_spectrum
from nseapp.files.theory import theory
from nseapp.pipeline.analysis import Analysis

BANDS = [[11, 30], [31, 60], [61, 100], [101, 150], [151, 200]]
SPECTRA = {pair: theory("planck2018", pair) for pair in ("TT", "EE", "BB", "TE")}


def stokes(nside, lmax, fwhm, seed, b=1):
    np.random.seed(seed)
    spectra = [s[: lmax + 1] * (b if pair == "BB" else 1) for pair, s in SPECTRA.items()]
    return hp.synfast(spectra, nside, lmax=lmax, fwhm=np.radians(fwhm / 60), new=True)


def run(maps, bands=BANDS, settings=None, **keys):
    settings = dict(fields="TEB", spectrum="planck2018") | (settings or {})
    return skies.run(bands, settings, **dict(map=maps, polarisation=True) | keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["paper", "decoupled", "cross", "cross-decoupled", "pcl-uniform", "pcl-weighted"]
)
def test_the_full_sky_matches_fortran_anafast(shared, method):
    one = dict(
        map=shared / "healpix/map.fits", beam=0, noise=0, pixel_window=False, polarisation=True
    )
    experiments = [one | dict(name=name) for name in ("AB" if "cross" in method else "A")]
    result = nseapp.estimate(
        skies.paper_settings(
            experiments=experiments, bands=BANDS, fields="TEB", method=method, errors="analytic"
        )
    )
    anafast = fits.getdata(shared / "healpix/cl_out.fits")
    for pair, column in (("EE", 1), ("TE", 3)):
        expected = [window.band_power(anafast.field(column)) for window in result.bands]
        assert result.of(pair)["aggregate"].power == pytest.approx(expected, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["iau", "nested", "ecliptic", "three files"])
def test_any_form_of_a_file_gives_the_same_spectra(tmp_path, form):
    maps, path, keys = stokes(64, 100, 60, 1), tmp_path / "iqu.fits", {}
    mask = skies.write(tmp_path / "mask.fits", np.ones(maps.shape[1]), "", coord="G")
    if form == "iau":
        skies.write(path, maps * [[1], [1], [-1]], extra_header=[("POLCCONV", "IAU")])
    elif form == "nested":
        skies.write(path, hp.reorder(maps, r2n=True), nest=True)
    elif form == "ecliptic":
        skies.write(path, hp.Rotator(coord="GE").rotate_map_alms(maps, False, 128), coord="E")
        keys["mask"] = mask
    else:
        t, q, u = (skies.write(tmp_path / f"{n}.fits", m) for n, m in zip("tqu", maps, strict=True))
        path, keys["polarisation"] = t, dict(q=q, u=u)
    result, plain = run(path, BANDS[:3], **keys), run(maps, BANDS[:3])
    for pair in ("EE", "TE"):
        expected = plain.of(pair)["aggregate"].power
        assert result.of(pair)["aggregate"].power == pytest.approx(expected, rel=2e-3)
    assert any("POLCCONV" in warning for warning in result.warnings) == (form != "iau")


@pytest.mark.parametrize("pure", [False, True])
def test_mode_coupling_matches_namaster(shared, pure):
    folder, name = shared / "namaster", "pure_b" if pure else "polarised"
    mask, maps = (
        hp.read_map(folder / "msk.fits", dtype=float),
        hp.read_map(folder / "mps.fits", None, float),
    )
    one = dict(name="A", map=maps, mask=mask, pixel_window=False, polarisation=True)
    own = Analysis(
        skies.paper_settings(experiments=[one], bands=BANDS[:2], fields="TEB"), only_pair="EE"
    ).instrument(0)
    footprint = own.footprint
    (t,), (e, b) = (
        footprint.harmonics((mask * m)[:, footprint.pixels], 191, "galactic", spin)
        for m, spin in ((maps[:1], 0), (maps[1:], 2))
    )
    if pure:
        slopes = MaskSlopes.of(footprint)
        b, own = (
            slopes.harmonics(maps[1:, footprint.pixels], 191, "galactic"),
            PureB.of(own, slopes),
        )
    pseudo = np.array([power_spectrum(*pair) for pair in ((t, e), (t, b), (e, e), (e, b), (b, b))])
    theirs = np.loadtxt(folder / f"coupled_{name}.txt")[:, 1:].T
    assert pseudo[[0, 2], 2:] == pytest.approx(theirs[[0, 2], 2:], rel=1e-4, abs=0)
    # In the first bin pure B differs, since NaMaster keeps the slopes' ringing on masked pixels.
    assert pseudo[4, 18:129] == pytest.approx(theirs[4, 18:129], rel=1e-3, abs=0)

    bins, mask_spectrum = pseudo_cl.flat_bins(16, 191), hp.anafast(mask, lmax=191, iter=3)
    bins[:, 178:] = 0  # NaMaster drops the incomplete last bin.
    same, other, mixed = (
        pseudo_cl.coupling_matrix(mask_spectrum, 191, s) for s in ("++", "--", "02")
    )
    own = replace(own, beam=np.ones(192))
    last = (
        [0 * other, pseudo_cl.beamed_matrix(own, own, mask_spectrum, 191)]
        if pure
        else [other, same]
    )
    both = block_diag(bins, bins)
    ee_bb = (
        pseudo_cl.bin_solver(np.block([[same, other], last]), both, both) @ pseudo[[2, 4]].ravel()
    )
    expected = np.loadtxt(folder / f"decoupled_{name}.txt")[:, 1:].T
    assert pseudo_cl.bin_solver(mixed, bins, bins) @ pseudo[0] == pytest.approx(
        expected[0], rel=1e-3, abs=0
    )
    assert ee_bb.reshape(2, -1)[:, 1:8] == pytest.approx(expected[[2, 4], 1:8], rel=2e-3, abs=0)


def test_several_masked_experiments_match_the_reference():
    theirs, ours, bands = [], [], [(11, 30), (41, 60), (81, 120)]
    for i, (fwhm, sigma, mask) in enumerate([
        (60, 0.3 / np.sqrt(1 + 4 * skies.vectors(64)[1] ** 8), skies.cut(64)),
        (30, np.full(12 * 64**2, 0.05), skies.disc(64, 0, -45, 35)),
    ]):  # fmt: skip
        sigmas = np.array([20 * sigma, sigma])
        noise = sigmas[[0, 1, 1]] * np.random.default_rng(i).normal(size=(3, sigma.size))
        maps, beam = (
            stokes(64, 190, fwhm, 2) + noise,
            hp.gauss_beam(np.radians(fwhm / 60), 191, True),
        )
        masks = np.array([mask, mask * (skies.vectors(64)[0] < 0.9)])
        maps[0] = skies.without_dipole(maps[0], mask)  # As nseapp does for itself.
        theirs.append(plain_polarisation.Experiment(maps, masks, sigmas, beam.T[:2]))
        own = dict(mask=masks[1], noise=dict(sigma=sigma))
        ours.append(dict(name=str(i), map=maps, mask=mask, noise=dict(sigma=sigmas[0]), beam=fwhm,
                         pixel_window=False, polarisation=own))  # fmt: skip
    result = nseapp.estimate(
        skies.paper_settings(experiments=ours, bands=bands, fields="TEB", spectrum="planck2018")
    )
    for pair, power in plain_polarisation.estimate(theirs, bands, SPECTRA).items():
        spectrum = result.of(pair)["aggregate"]
        assert np.abs((spectrum.power - power) / spectrum.error).max() < 0.25, pair


@pytest.mark.slow
def test_real_wmap_maps_run(shared):
    *maps, mask = skies.wmap_files(shared)
    common = dict(mask=mask, unit="mK", noise=5.0, beam=20, polarisation=True)
    experiments = [common | dict(name=n, map=path) for n, path in zip("VW", maps, strict=True)]
    result = nseapp.estimate(skies.paper_settings(
        experiments=experiments, bands=skies.WMAP_BANDS, threshold=0.5, fields="TEB",
        method="cross-decoupled", errors="analytic",
    ))  # fmt: skip
    for pair in ("TE", "TB", "EB"):  # WMAP's noise drowns them at this resolution.
        own = result.of(pair)
        assert np.abs((own["aggregate"].dl - own.theory) / own["aggregate"].dl_error)[1:].max() < 4


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "decoupled", "pcl-uniform"])
def test_pure_b_takes_nothing_from_e(method):
    maps = stokes(128, 383, 40, 3, b=0)
    keys = dict(mask=dict(discs=[[30, -50, 30]]), apodize=4, beam=40)
    settings = dict(method=method, threshold=0.5, errors="analytic")
    plain, pure = (
        run(maps, BANDS[1:], settings | dict(purify_b=purify), **keys).of("BB")
        for purify in (False, True)
    )
    assert np.abs(pure["aggregate"].dl / pure.theory).max() < 0.01
    assert np.abs(plain["aggregate"].dl / plain.theory).max() > 0.05


@pytest.mark.slow
def test_pure_b_stops_where_the_pixels_let_e_in_and_warns_above():
    maps = stokes(64, 191, 0, 3, b=0)
    keys = dict(mask=skies.cut(64), apodize=10)
    settings = dict(method="decoupled", threshold=0.5, purify_b=True, errors="analytic")
    usual, forced = (
        run(maps, [[41, 70], [71, 95], [106, 128]], settings, **keys, **lmax).of("BB")
        for lmax in ({}, dict(lmax=128))
    )
    assert np.abs(usual["A"].dl / usual.theory)[:2].max() < 0.01
    assert np.isnan(usual["A"].dl[2]) and "pure B" in usual["A"].notes[2]
    assert forced["A"].dl[2] / forced.theory[2] > 0.01
    assert ["let E into pure B" in " ".join(one.warnings) for one in (usual, forced)] == [
        False,
        True,
    ]


def test_sharp_edges_cannot_be_purified():
    sharp = skies.POLARISED.replace(
        experiments=[replace(e, apodize=0) for e in skies.POLARISED.experiments]
    )
    with pytest.raises(nseapp.InputError, match=r"sharp edges.*apodize"):
        nseapp.estimate(sharp.replace(purify_b=True))


def test_a_new_threshold_reuses_the_source_of_the_leak():
    low, high = (Analysis(skies.POLARISED.replace(threshold=t), only_pair="BB") for t in (0.6, 0.9))
    assert high.of("EE", as_source=True).band(2) is low.of("EE", as_source=True).band(2)
    assert high.of("EE").band(2).power[0] != high.of("EE", as_source=True).band(2).power[0]


def test_a_real_map_without_polarisation_beside_one_with_it():
    maps = stokes(32, 64, 0, 4)
    both = [dict(name="A", map=maps, polarisation=True), dict(name="B", map=maps[0])]
    both = [one | dict(beam=0, noise=0) for one in both]
    result = nseapp.estimate(skies.paper_settings(experiments=both, bands=BANDS[:2], fields="TEB"))
    alone = run(maps, BANDS[:2], pixel_window=True).of("EE")["aggregate"]
    assert result.of("EE")["aggregate"].power == pytest.approx(alone.power, rel=1e-5)


def test_temperature_is_as_it_was_without_polarisation():
    alone, both = (
        nseapp.estimate(skies.POLARISED.replace(fields=f))["aggregate"] for f in ("T", "TEB")
    )
    assert both.power == pytest.approx(alone.power, rel=1e-6)
