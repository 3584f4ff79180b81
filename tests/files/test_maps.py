"""Maps, masks and noise as people have them: the clean result, or a message that names the key."""

import gzip
import time

import healpy as hp
import numpy as np
import pytest
import skies
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from skies import pulls, run, write, write_table

import nseapp
from nseapp import InputError
from nseapp.engine.instrument.masks import disc_mask, tapered
from nseapp.engine.sphere.healpix import Healpix

NSIDE = 32
ALM = skies.sky_alm(80, 3)
SIGMA = 12 + 4 * skies.vectors(NSIDE)[0]
MAP = skies.observed(ALM, NSIDE, sigma=SIGMA)
MASK = skies.cut(NSIDE)
HEALPIX = dict(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=NSIDE)
SAME = 2e-3  # Error bars.


@pytest.fixture(scope="module")
def clean():
    return run(map=MAP, mask=MASK, noise=SIGMA)


@pytest.mark.slow
@given(
    nest=st.booleans(), partial=st.booleans(), packed=st.booleans(), dipole=st.booleans(),
    dtype=st.sampled_from([np.float32, np.float64]),
    unit=st.sampled_from([
        ("K", 1e-6), ("K_CMB", 1e-6), ("Kcmb", 1e-6), ("mK", 1e-3), ("mK, thermodynamic", 1e-3),
        ("uK", 1), ("muK", 1), ("microK", 1), ("uK_CMB", 1), (r"$\mu$K", 1), ("Kelvin", 1e-6),
    ]),
    hole=st.sampled_from([None, 0.0, hp.UNSEEN, np.nan, np.inf, -np.inf]),
)  # fmt: skip
def test_any_layout_of_a_map(
    clean, tmp_path_factory, nest, partial, packed, dipole, dtype, unit, hole
):
    values = (MAP + dipole * (5e3 + 3e3 * skies.vectors(NSIDE)[1])) * unit[1]
    if partial or hole is not None:
        values[MASK == 0] = hp.UNSEEN if partial else hole
    path = tmp_path_factory.mktemp("map") / ("m.fits.gz" if packed else "m.fits")
    write(
        path,
        hp.reorder(values, r2n=True) if nest else values,
        unit[0],
        nest=nest,
        partial=partial,
        dtype=dtype,
    )
    result = run(map=path, mask=MASK, noise=SIGMA)
    assert pulls(result, clean) < SAME and result.warnings == ()


@pytest.mark.parametrize("hole", [hp.UNSEEN, np.nan, np.inf, 0.0])
def test_missing_pixels_join_the_mask(clean, hole):
    assert pulls(run(map=np.where(MASK, MAP, hole), noise=SIGMA), clean) < SAME


def test_arrays_of_any_kind(clean):
    for values in (
        MAP.astype(">f8"),
        MAP.astype(">f4"),
        MAP + 2.725e6,
        np.ma.array(MAP, mask=MASK == 0),
    ):
        assert pulls(run(map=values, mask=MASK > 0, noise=SIGMA), clean) < SAME
    assert (
        pulls(run(map=MAP.astype(np.float16), mask=MASK.astype(np.uint8), noise=SIGMA), clean)
        < 0.01
    )


def test_columns_by_name_or_number_and_a_mask_among_them(clean, tmp_path):
    path = write(tmp_path / "m.fits", [0 * MAP + 1, MAP, MASK], column_names=["A", "SKY", "GOOD"])
    for column, mask in (("sky", "GOOD"), (1, 2)):
        assert (
            pulls(run(map=path, column=column, mask=dict(column=mask), noise=SIGMA), clean) < SAME
        )
    with pytest.raises(InputError, match=r"m\.fits.*no column 'SKI'. Did you mean 'SKY'"):
        run(map=path, column="SKI")


@pytest.mark.parametrize("nside", [NSIDE, 128])
@pytest.mark.parametrize(("scale", "dtype"), [(1, np.uint8), (255, np.int16), (1, np.float32)])
def test_masks_of_any_type_and_a_finer_nside(clean, tmp_path, nside, scale, dtype):
    mask = write(
        tmp_path / "k.fits",
        hp.ud_grade(MASK * scale, nside, order_out="NEST"),
        None,
        dtype=dtype,
        nest=True,
    )
    assert pulls(run(map=MAP, mask=mask, noise=SIGMA), clean) < SAME


def test_a_coarser_mask():
    coarse = skies.cut(8)
    assert pulls(run(map=MAP, mask=coarse), run(map=MAP, mask=hp.ud_grade(coarse, NSIDE))) < SAME


def test_integer_labels_need_keep(clean):
    labels = MASK * (1 + np.arange(MASK.size) % 2) + 4 * (MASK == 0)
    with pytest.raises(InputError, match="keep"):
        run(map=MAP, mask=labels)
    assert pulls(run(map=MAP, mask=dict(file=labels, keep=[1, 2]), noise=SIGMA), clean) < SAME


def test_a_taper_already_in_the_map_needs_premasked():
    taper = np.clip((np.abs(skies.vectors(NSIDE)[2]) - 0.2) * 6, 0, 1)
    with pytest.raises(InputError, match="premasked"):
        run(map=MAP * taper, mask=taper)
    assert pulls(run(map=MAP * taper, mask=taper, premasked=True), run(map=MAP, mask=taper)) < SAME


@pytest.mark.slow
def test_apodize_is_half_a_cosine_of_the_distance_to_the_edge():
    depth = 40 - np.degrees(np.arccos(hp.ang2vec(10, 20, lonlat=True) @ skies.vectors(128)))
    expected = (1 - np.cos(np.pi * np.clip(depth / 10, 0, 1))) / 2
    assert disc_mask(Healpix(128), ((10, 20, 40),), 10) == pytest.approx(expected, abs=1e-5)
    assert tapered(skies.disc(128, 10, 20, 40), Healpix(128), 10) == pytest.approx(
        expected, abs=0.07
    )


@pytest.mark.parametrize(
    ("kind", "values", "unit", "keys"),
    [
        ("sigma", SIGMA / 1e3, "mK", {}),
        ("sigma", SIGMA / 1e3, None, dict(unit="mK")),
        ("variance", SIGMA**2 / 1e12, "(K_CMB)^2", {}),
        ("ivar", 1e6 / SIGMA**2, "mK^-2", {}),
        ("ivar", SIGMA**-2, "1/uK^2", {}),
        ("hits", (2000 / SIGMA) ** 2, "counts", dict(sigma0=2000)),
        ("hits", (2000 / SIGMA) ** 2, None, dict(sigma0=2, unit="mK")),
    ],
)
def test_noise_maps_whose_unobserved_pixels_are_zero(clean, tmp_path, kind, values, unit, keys):
    path = write(tmp_path / "n.fits", values * MASK, unit)
    assert pulls(run(map=MAP, noise={kind: path} | keys), clean) < SAME


def test_noise_in_microkelvin_arcmin():
    depth = 12 * hp.nside2resol(NSIDE, arcmin=True)
    assert pulls(run(map=MAP, noise=dict(uk_arcmin=depth)), run(map=MAP, noise=12)) < SAME


def test_plancks_layout(clean, tmp_path):
    nested = [
        hp.reorder(m, r2n=True) for m in (np.where(MASK, MAP / 1e6, hp.UNSEEN), SIGMA**2 / 1e12)
    ]
    columns = [("I_STOKES", "E", "K_CMB", nested[0]), ("Q_STOKES", "E", "K_CMB", nested[0] * 0)]
    columns += [("HITS", "J", "", np.ones(MAP.size)), ("II_COV", "E", "(K_CMB)^2", nested[1])]
    path = write_table(
        tmp_path / "p.fits",
        columns,
        **HEALPIX | dict(ORDERING="NESTED", COORDSYS="GALACTIC", BAD_DATA=-1.6375e30),
    )
    assert pulls(run(map=path, noise=dict(variance=path)), clean) < SAME


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "decoupled", "pcl-uniform"])
@pytest.mark.parametrize("letter", "CE")
def test_frames_mixed_between_experiments(tmp_path, letter, method):
    turn, nside = hp.Rotator(coord=["G", letter]), 64
    other = nseapp.Experiment(
        name="B",
        map=skies.observed(ALM, nside),
        frame="galactic",
        mask=skies.cut(nside),
        noise=9,
        beam=0,
        pixel_window=False,
    )

    def estimate(alm, centre, coord):
        path = write(tmp_path / f"{coord}.fits", skies.observed(alm, nside), coord=coord)
        patch = dict(
            name="A",
            map=path,
            mask=dict(discs=[[*centre, 50]]),
            apodize=8,
            noise=9,
            beam=0,
            pixel_window=False,
        )
        return nseapp.estimate(
            skies.paper_settings(
                experiments=[patch, other], bands=skies.BANDS[1:], method=method, errors="analytic"
            )
        )

    mixed = estimate(turn.rotate_alm(ALM), turn(250, -30, lonlat=True), letter)
    same = estimate(ALM, (250, -30), "G")
    assert max(pulls(mixed, same), pulls(mixed, same, "A")) < 0.03


def test_an_unstated_frame_beside_an_equatorial_one_needs_frame():
    experiments = [dict(name="A", map=MAP, frame="equatorial"), dict(name="B", map=MAP)]
    with pytest.raises(InputError, match=r"'B'.*Set 'frame'"):
        nseapp.estimate(skies.paper_settings(experiments=experiments))


def test_ambiguous_files_name_the_key(tmp_path):
    def table(name, unit="uK", values=MAP, **header):
        return write_table(tmp_path / name, [("T", "D", unit, values)], **header)

    millikelvin = table("mk.fits", "mK", MAP / 1e3, **HEALPIX)
    for keys, message in [
        (dict(map=table("a.fits", None, **HEALPIX)), r"a\.fits.*no unit. Set 'unit'"),
        (dict(map=table("b.fits", "MJy/sr", **HEALPIX)), r"b\.fits.*MJy/sr.*'unit'"),
        (dict(map=table("c.fits", NSIDE=NSIDE, ORDERING="NUNIQ")), r"c\.fits.*multi-order"),
        (dict(map=table("d.fits", **HEALPIX, COORDSYS="FK4")), r"d\.fits.*'FK4'.*Set 'frame'"),
        (dict(map=table("h.fits", **HEALPIX, COORDSYS="G", SKYCOORD="Ecliptic")), "Set 'frame'"),
        (dict(map=table("e.fits", values=MAP[:99], **HEALPIX)), r"e\.fits.*99 values"),
        (
            dict(map=millikelvin, noise=dict(sigma=table("f.fits", None, SIGMA, **HEALPIX))),
            r"f\.fits.*'unit'",
        ),
        (
            dict(map=MAP, noise=dict(sigma=table("g.fits", "uK^2", SIGMA, **HEALPIX))),
            r"g\.fits.*variance",
        ),
        (dict(map=MAP, noise=hp.ud_grade(SIGMA, 16)), "at nside 32"),
        (dict(map=MAP, noise=-SIGMA), "negative"),
        (dict(map=MAP, mask=0 * MASK), "no pixel is left"),
        (dict(map=MAP, nside=64), "Remove the key 'nside'"),
        (dict(map=MAP, lmax=500), "nothing above ℓ = 95"),
        (dict(map=tmp_path / "absent.fits"), r"absent\.fits: there is no such file"),
    ]:
        with pytest.raises(InputError, match=message):
            run(**keys)


@given(keep=st.floats(0, 0.97), packed=st.booleans())
def test_a_cut_off_file_gets_a_plain_message(tmp_path_factory, keep, packed):
    path = write(tmp_path_factory.mktemp("cut") / "m.fits", MAP)
    data = gzip.compress(path.read_bytes()) if packed else path.read_bytes()
    path.write_bytes(data[: int(keep * len(data))])
    with pytest.raises(InputError, match=r"m\.fits: .*(cut off|not a FITS file|holds no table)"):
        run(map=path)


@pytest.mark.slow
@given(place=st.integers(0, 2 * 2880 - 1), byte=st.integers(0, 255))
def test_a_damaged_header_never_gives_a_traceback(clean, tmp_path_factory, place, byte):
    path = write(tmp_path_factory.mktemp("bad") / "m.fits", MAP)
    data = bytearray(path.read_bytes())
    data[2880 + place % 1600] = byte
    path.write_bytes(data)
    try:
        assert pulls(run(map=path, mask=MASK, noise=SIGMA), clean) < SAME
    except InputError as error:
        assert "m.fits" in str(error)


@pytest.mark.parametrize(
    ("change", "message"),
    [(dict(NSIDE=2**20), "limit of 8192"), (dict(NAXIS2=10**9), "unpacked, it is over the limit")],
)
def test_limits_are_refused_from_the_header_alone(tmp_path, change, message):
    path = write(tmp_path / "m.fits", MAP)
    header = fits.getheader(path, 1)
    header.update(change)
    path.write_bytes(gzip.compress(path.read_bytes()[:2880] + header.tostring().encode()))
    with pytest.raises(InputError, match=message):
        run(map=path)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        (dict(unit="mK"), "times what the spectrum"),
        (dict(map=MAP / 1000, unit="uK"), "times what the spectrum"),
        (dict(noise=60), "noise is stated as 60"),
        (dict(map=skies.observed(ALM, NSIDE, sigma=90), noise=10), "noise is stated as 10"),
        (dict(beam=600), "beam has died"),
    ],
)
def test_data_that_contradict_the_settings_get_a_warning(keys, warning):
    assert warning in " ".join(run(**dict(map=MAP, mask=MASK, noise=SIGMA) | keys).warnings)


def test_a_key_that_overrides_the_header_gets_a_warning(clean, tmp_path):
    result = run(map=write(tmp_path / "m.fits", MAP, "K"), unit="µK", mask=MASK, noise=SIGMA)
    assert pulls(result, clean) < SAME and "says 'K'" in result.warnings[0]


def test_an_edited_file_is_read_again(tmp_path):
    before = run(map=write(tmp_path / "m.fits", MAP))["A"].power
    time.sleep(0.01)
    assert run(map=write(tmp_path / "m.fits", 2 * MAP))["A"].power == pytest.approx(
        4 * before, rel=1e-4
    )


@pytest.mark.slow
@given(
    order=st.permutations(range(3)),
    method=st.sampled_from(["paper", "cross", "pcl-weighted"]),
    nested=st.booleans(),
    unit=st.sampled_from([("K", 1e-6), ("mK", 1e-3)]),
)
def test_units_pixel_order_and_the_order_of_experiments_change_nothing(order, method, nested, unit):
    def experiments(scale, reorder, **keys):
        return [
            dict(
                name="a",
                map=reorder(MAP) * scale,
                mask=reorder(MASK),
                noise=reorder(SIGMA),
                beam=0,
                **keys,
            ),
            dict(name="b", map=skies.observed(ALM, 32, 60, 20, 1), noise=20, beam=60),
            dict(
                name="c",
                map=skies.observed(ALM, 64, 0, 5, 2),
                mask=dict(discs=[[0, 60, 40]]),
                noise=5,
                beam=0,
            ),
        ]

    settings = skies.paper_settings(
        experiments=experiments(1, np.array), bands=skies.BANDS[1:], method=method
    )
    keys = dict(unit=unit[0], ordering="nested" if nested else "ring")
    changed = experiments(unit[1], lambda m: hp.reorder(m, r2n=True) if nested else m, **keys)
    assert (
        pulls(
            nseapp.estimate(settings.replace(experiments=[changed[i] for i in order])),
            nseapp.estimate(settings),
        )
        < SAME
    )
