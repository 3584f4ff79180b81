"""Q and U get what a file has for them, and T what it has for T.

Each right answer is the same run with arrays, which no reader has to choose among.
"""

import healpy as hp
import numpy as np
import pytest
from layouts import (
    CARDS,
    CL,
    ELL,
    HITS,
    MASK,
    STOKES,
    ZERO,
    X,
    Z,
    assert_same,
    extension,
    fits_file,
    gauss,
    run,
    said,
    sky,
    text_file,
)

from nseapp import InputError

SIGMA = 0.3 / np.sqrt(HITS)
SKY = sky()
NOISY = SKY + np.random.default_rng(0).normal(size=SKY.shape) * SIGMA * [[1], [1.5], [1.5]]
NARROW = MASK * (abs(Z) > 0.5)
TT, EE = 1e-4 + 0 * ELL, 3e-5 * (1 + 120 / np.maximum(ELL, 10))


def test_plancks_two_masks(tmp_path):
    columns = dict(zip(("I_STOKES", "Q_STOKES", "U_STOKES"), SKY, strict=True))
    units = dict.fromkeys(columns, "uK")
    path = fits_file(
        tmp_path / "cmb.fits", extension(columns | dict(TMASK=MASK, PMASK=NARROW), units, **CARDS)
    )
    result = run(map=path, mask=path)
    assert_same(result, run(map=SKY, polarisation=dict(mask=NARROW)))
    assert "column PMASK" in " ".join(result.inputs) and said(result) == ""
    # A column that is named stays, and the other is pointed out.
    named = run(map=path, mask=dict(column="TMASK"))
    assert_same(named, run(map=SKY))
    assert "also has PMASK" in said(named)
    assert said(run(map=path, mask=path, polarisation=dict(mask=dict(column="TMASK")))) == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "names", "power", "unit"),
    [
        ("variance", "II_COV IQ_COV IU_COV QQ_COV QU_COV UU_COV", 2, "uK^2"),
        ("variance", "II IQ IU QQ QU UU", 2, "uK^2"),
        ("ivar", "TT TQ TU QQ QU UU", -2, "uK^-2"),
        ("ivar", "II IQ IU QQ QU UU", -2, "uK^-2"),
        ("sigma", "TEMPERATURE A B Q_POLARISATION C U_POLARISATION", 1, "uK"),
    ],
)
def test_noise_maps_of_each_stokes_parameter(tmp_path, kind, names, power, unit):
    t, q, u = SIGMA, 1.2 * SIGMA, 1.7 * SIGMA * (1 + 0.3 * X)
    values = t**power, ZERO, ZERO, q**power, ZERO, u**power
    columns = dict(zip(names.split(), values, strict=True))
    path = fits_file(tmp_path / "n.fits", extension(columns, unit, **CARDS))
    right = run(map=NOISY, noise=t, polarisation=dict(noise=np.sqrt((q**2 + u**2) / 2)))
    assert_same(run(map=NOISY, noise={kind: path}), right)
    assert_same(run(map=NOISY, noise=t, polarisation=dict(noise={kind: path})), right)
    named = run(map=NOISY, noise={kind: path, "column": 0})
    assert_same(named, run(map=NOISY, noise=t, polarisation=dict(noise=2**0.5 * t)))
    assert f"also has {names.split()[3]}" in said(named)


def test_a_file_with_only_the_temperatures_noise_is_doubled_as_before(tmp_path):
    columns = dict(HITS=HITS, II_COV=SIGMA**2)
    path = fits_file(tmp_path / "n.fits", extension(columns, dict(II_COV="uK^2"), **CARDS))
    right = run(map=NOISY, noise=SIGMA, polarisation=dict(noise=2**0.5 * SIGMA))
    for noise in (dict(variance=path), dict(hits=path, sigma0=0.3)):
        result = run(map=NOISY, noise=noise)
        assert_same(result, right)
        assert "twice the temperature's variance" in " ".join(result.inputs)


def test_wmaps_weights_count_hits_and_a_covariance_does_not(tmp_path):
    first = dict(zip(STOKES, NOISY, strict=True))
    weights = dict(N_OBS=HITS, QQ=HITS / 2.25, QU=ZERO, UU=HITS / 2.25)
    path = fits_file(
        tmp_path / "iqu.fits",
        extension(first | dict(N_OBS=HITS), dict.fromkeys(first, "uK"), "Stokes Maps", **CARDS),
        extension(weights, "counts", "Weight Arrays", **CARDS),
    )
    noise = dict(hits=path, sigma0=0.3)
    right = run(map=NOISY, noise=SIGMA, polarisation=dict(noise=1.5 * SIGMA))
    for keys in (dict(noise=noise), dict(noise=SIGMA, polarisation=dict(noise=noise))):
        result = run(map=path, **keys)
        assert_same(result, right)
        assert said(result) == ""
    covariance = dict(HITS=HITS, II=SIGMA**2, QQ=9 * SIGMA**2, UU=9 * SIGMA**2)
    fits_file(path, extension(covariance, **CARDS))
    assert_same(run(map=NOISY, noise=noise), run(map=NOISY, noise=SIGMA))


def test_q_and_u_have_a_spectrum_of_noise_each():
    flat, red = dict(rms=0.1), dict(rms=0.2, knee=300, slope=-2)
    power = 0.1**2 + 0.2**2 * (1 + (np.maximum(ELL, 1) / 300) ** -2.0)
    right = run(map=SKY, polarisation=dict(noise=dict(spectrum=power / 2 * hp.nside2pixarea(32))))
    for noise in ([flat, red], [red, flat]):
        assert_same(run(map=SKY, polarisation=dict(noise=noise)), right)


@pytest.mark.slow
@pytest.mark.parametrize(
    "header",
    ["ell TT EE BB", "ell | N_ell_TT | N_ell_EE | N_ell_BB", "l NlTT NlEE NlBB", "ell T E B",
     "ell N_T N_P err_P", "ell temperature polarization sigma", "l TT [uK^2] EE [uK^2] BB [uK^2]"],
)  # fmt: skip
def test_noise_tables(tmp_path, header):
    path = text_file(tmp_path / "n.txt", header, ELL, TT, EE, EE)
    right = run(map=SKY, noise=dict(spectrum=TT), polarisation=dict(noise=dict(spectrum=EE)))
    for own in (True, dict(noise=dict(spectrum=path))):
        result = run(map=SKY, noise=dict(spectrum=path), polarisation=own)
        assert_same(result, right)
        assert "n.txt" not in said(result)


def test_noise_tables_that_lack_a_channel_or_whose_b_is_unlike_e(tmp_path):
    only_t = dict(spectrum=text_file(tmp_path / "t.txt", "ell TT", ELL, TT))
    right = run(map=SKY, noise=dict(spectrum=TT), polarisation=dict(noise=dict(spectrum=2 * TT)))
    assert_same(run(map=SKY, noise=only_t), right)
    unlike = dict(spectrum=text_file(tmp_path / "p.txt", "ell EE BB", ELL, EE, 1.2 * EE))
    warnings = said(run(map=SKY, noise=unlike))
    assert "no column for the temperature" in warnings and "BB differs by up to 20 %" in warnings


T_BEAM, P_BEAM = gauss(60), gauss(90)
HOW_TO_SQUARE = "It is to be squared before use on a spectrum", "  C_map(l) = C_sky(l) * B(l)^2"
BEAMS = {
    "PR4 Bl_TEB": [extension(dict(T=T_BEAM, E=P_BEAM, B=P_BEAM), comments=HOW_TO_SQUARE)],
    "PR3 Wl": [
        extension({f"{x}_2_{y}": beam**2 * (x == y) for y in ("TT", "EE", "BB", "TE")}, name=x)
        for x, beam in dict(TT=T_BEAM, EE=P_BEAM, BB=P_BEAM, TE=T_BEAM).items()
    ],
    "SMICA": [
        extension(dict(I_STOKES=ZERO), **CARDS),
        extension(dict(INT_BEAM=T_BEAM, POL_BEAM=P_BEAM * (ELL > 1)), name="BEAMTF"),
    ],
    "HEALPix": [extension(dict(TEMPERATURE=T_BEAM, GRADIENT=P_BEAM, CURL=P_BEAM))],
    "extensions": [extension(dict(BL=T_BEAM), name="TT"), extension(dict(BL=P_BEAM), name="EE")],
    "polarisation first": [extension(dict(BL_POL=P_BEAM, BL_T=T_BEAM))],
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", BEAMS)
def test_beam_tables(tmp_path, layout):
    path, data = fits_file(tmp_path / "b.fits", *BEAMS[layout]), sky(T_BEAM, P_BEAM)
    right = run(map=data, beam=T_BEAM, polarisation=dict(beam=P_BEAM))
    for own in (True, dict(beam=path)):
        result = run(map=data, beam=path, polarisation=own)
        assert_same(result, right)
        assert said(result) == ""


def test_a_beam_that_is_named_for_no_channel_serves_both(tmp_path):
    path = text_file(tmp_path / "b.txt", "ell B_l err", ELL, T_BEAM, 0.01 + 0 * ELL)
    data = sky(T_BEAM, T_BEAM)
    result = run(map=data, beam=path)
    assert_same(result, run(map=data, beam=T_BEAM))
    assert said(result) == ""


def test_healpix_cut_sky_has_an_extension_for_each_component(tmp_path):
    seen = np.flatnonzero(MASK)
    cards = CARDS | dict(INDXSCHM="EXPLICIT", OBJECT="PARTIAL")
    parts = [
        extension(
            dict(PIXEL=seen, SIGNAL=values[seen], N_OBS=HITS[seen], SERROR=size * SIGMA[seen]),
            dict(SIGNAL="uK", SERROR="uK"),
            name,
            **cards,
        )
        for values, name, size in zip(NOISY, STOKES, (1, 1.5, 1.5), strict=True)
    ]
    path = fits_file(tmp_path / "cut.fits", *parts)
    result = run(map=path, noise=dict(sigma=path, column="SERROR"))
    assert_same(result, run(map=NOISY, noise=SIGMA, polarisation=dict(noise=1.5 * SIGMA)))
    assert said(result) == ""


def test_files_with_no_temperature_or_no_polarisation_say_so(tmp_path):
    def stokes(name, names, rows):
        columns = dict(zip(names, rows, strict=True))
        return fits_file(tmp_path / name, extension(columns, "uK", **CARDS))

    polarised = dict(fields="EB")
    for path in (
        stokes("qu.fits", STOKES[1:], SKY[1:]),
        stokes("0.fits", STOKES, SKY * [[0], [1], [1]]),
    ):
        with pytest.raises(InputError, match=rf"{path.name}: .*no temperature.*polarisation = "):
            run(map=path)
        assert_same(run(polarised, polarisation=path), run(polarised, map=SKY))
    with pytest.raises(InputError, match="Q_POLARISATION is zero everywhere"):
        run(map=stokes("t.fits", STOKES, SKY * [[1], [0], [0]]))


def test_spt3gs_weighted_maps_are_refused_and_its_plain_ones_read(tmp_path):
    def saved(weighted):
        columns = dict(zip(STOKES, SKY / 1e3, strict=True))
        return fits_file(
            tmp_path / "g3.fits", extension(columns, "Tcmb", **CARDS, WEIGHTED=weighted)
        )

    for keys in ({}, dict(unit="mK")):
        with pytest.raises(InputError, match=r"g3\.fits: .*WEIGHTED = T"):
            run(map=saved(True), **keys)
    with pytest.raises(InputError, match="Set 'unit'"):
        run(map=saved(False))
    result = run(map=saved(False), unit="mK")
    assert_same(result, run(map=SKY))
    assert said(result) == ""


@pytest.mark.slow
@pytest.mark.parametrize("convention", ["cosmo", "iau"])
def test_efficiency_and_angle_are_undone(convention):
    """The angle is the one that gives EB = sin 4α (EE − BB) / 2, in either convention of a file."""
    t, e, b = hp.map2alm(sky(spectra=CL * (ELL < 64)), lmax=63, iter=9)
    cos, sin = np.cos(np.radians(2 * 3)), np.sin(np.radians(2 * 3))
    seen = hp.alm2map([t, 0.9 * (cos * e - sin * b), 0.9 * (sin * e + cos * b)], 32)
    ee, eb = hp.anafast(seen, lmax=63)[[1, 4]].sum(1)
    assert eb / ee == pytest.approx(np.tan(np.radians(6)), rel=0.2)
    seen[2] *= -1 if convention == "iau" else 1
    own = dict(efficiency=0.9, angle=3, noise=0.09, convention=convention)
    right = run(map=hp.alm2map([t, e, b], 32), polarisation=dict(noise=0.1))
    assert_same(run(map=seen, polarisation=own), right)
    assert_same(
        run(nside=32, polarisation=own | dict(convention=None)),
        run(nside=32, polarisation=dict(noise=0.1)),
    )


@pytest.mark.slow
def test_a_noise_spectrum_takes_its_depth_from_any_map(tmp_path):
    """N_ℓ is that at the mean hit count, so a flat one is white noise of a known σ."""
    hits = np.where(X > -0.5, HITS, 0)
    sigma = 0.3 * np.sqrt(hits[hits > 0].mean() / HITS) * (hits > 0)
    spectrum = np.full(ELL.size, 0.3**2 * hp.nside2pixarea(32))
    right = run(map=NOISY, noise=sigma)
    finer = hp.ud_grade(hits, 64)
    for depth in (dict(hits=7 * hits), dict(ivar=hits), dict(variance=sigma**2), dict(hits=finer)):
        assert_same(run(map=NOISY, noise=dict(spectrum=spectrum, **depth)), right)
    red = spectrum * (1 + (np.maximum(ELL, 1) / 40) ** -2.0)
    assert_same(
        run(map=NOISY, noise=dict(spectrum=red, hits=hits)),
        run(map=NOISY, noise=dict(sigma=sigma, knee=40, slope=-2)),
    )
    with pytest.raises(InputError, match="both set the level"):
        run(map=NOISY, noise=dict(spectrum=spectrum, hits=hits, sigma0=1))


def test_a_rough_mask_is_not_told_to_set_what_it_has_set():
    stripes = 1 + 0.2 * np.random.default_rng(0).uniform(-1, 1, X.size)
    pure = dict(fields="EB", purify_b=True)
    with pytest.raises(InputError, match="rough inside its edges") as refusal:
        run(pure, map=SKY, mask=np.clip((X - 0.3) / 0.7, 0, 1) * stripes / 1.2, apodize=15)
    assert "apodize" not in str(refusal.value)
    with pytest.raises(InputError, match=r"Set 'apodize' to 8\.2"):
        run(pure, map=SKY, mask=X > 0.3)
