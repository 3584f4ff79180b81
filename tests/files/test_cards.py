"""Images obey the cards that tables obey, and a map takes its noise and its weights with it."""

import gzip

import healpy as hp
import layouts
import numpy as np
import pytest
import skies
from astropy.io import fits
from astropy.wcs import WCS

import nseapp
from nseapp.engine.sphere.directions import direction
from nseapp.files.channels import load_channel
from nseapp.files.describe import describe
from nseapp.files.disk import locate
from nseapp.files.maps import MapKeys, read_map
from nseapp.files.reading import Reading
from nseapp.files.runs import located
from nseapp.settings import File

CAR = dict(CTYPE1="RA---CAR", CTYPE2="DEC--CAR", CDELT1=-5.0, CDELT2=5.0, CRPIX1=37.0, CRPIX2=18.5)
STOKES = dict(CTYPE3="STOKES", CRPIX3=1.0, CRVAL3=1.0, CDELT3=1.0)
SKY = np.random.default_rng(0).normal(0, 50, (3, 36, 72))
IAU = SKY * np.array([1, 1, -1])[:, None, None]
DEPTH = 1 + np.arange(72) / 9 + 0 * SKY[0]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plane(values, **cards):
    return fits.ImageHDU(np.asarray(values), fits.Header(CAR | dict(BUNIT="uK") | cards))


def image(name, values, **cards):
    return layouts.fits_file(name, plane(values, **cards))


def read(path, **keys):
    return read_map(locate(File(str(path))), MapKeys(**keys), Reading())


def loaded(field="T", **keys):
    experiment = dict(name="A", beam=0) | ({} if "splits" in keys else dict(noise=0)) | keys
    settings = located(
        nseapp.Settings(experiments=[experiment], fields="TEB" if field == "E" else "T")
    )
    return load_channel(*settings.experiments[0].channels(field))


def variances(one):
    return one.instrument.variance * one.instrument.relative_level


def test_a_weighted_image_is_refused():
    path = layouts.fits_file(
        "m.fits", plane(SKY[0], POLTYPE="T", WEIGHTED=True), plane(DEPTH, WTYPE="TT")
    )
    with pytest.raises(nseapp.InputError, match="WEIGHTED = T"):
        loaded(map=path)


@pytest.mark.parametrize("reach", [100, 8])
@pytest.mark.parametrize(
    ("flag", "dtype", "cards"),
    [(-999, float, dict(BAD_DATA=-999.0)), (hp.UNSEEN, float, {}), (-999, "i2", dict(BLANK=-999))],
)
def test_flagged_pixels_have_no_value_even_when_averaged(reach, flag, dtype, cards):
    values = np.rint(10 * DEPTH)
    values[7, 9] = np.nan
    right = read(image("nan.fits", values), reach=reach, power=-1)
    path = image("m.fits", np.nan_to_num(values, nan=flag).astype(dtype), **cards)
    assert np.isnan(right.values).sum() == 1
    assert read(path, reach=reach, power=-1).values == pytest.approx(right.values, nan_ok=True)


POLARISED = {
    "a STOKES axis": lambda: [plane(IAU, **STOKES)],
    "that axis backwards": lambda: [plane(IAU[::-1], **STOKES | dict(CRVAL3=3.0, CDELT3=-1.0))],
    "that axis and COSMO": lambda: [plane(SKY, POLCCONV="COSMO", **STOKES)],
    "that axis and one frequency": lambda: [plane(IAU[None], CTYPE4="FREQ", **STOKES)],
    "POLTYPE": lambda: [
        plane(v, POLCCONV="IAU", POLTYPE=x) for x, v in zip("TQU", IAU, strict=True)
    ],
    "EXTNAME, after the weights": lambda: [
        plane(DEPTH, EXTNAME="IVAR"),
        *(plane(v, POLCCONV="IAU", EXTNAME=x) for x, v in zip("IQU", IAU, strict=True)),
    ],
}


@pytest.mark.parametrize("layout", POLARISED)
@pytest.mark.parametrize("field", "TE")
def test_t_q_and_u_in_any_layout(layout, field):
    right = loaded(field, map=image("r.fits", SKY, POLCCONV="COSMO"), polarisation=True)
    ours = loaded(field, map=layouts.fits_file("m.fits", *POLARISED[layout]()), polarisation=True)
    assert np.array_equal(ours.values, right.values) and ours.reading.warnings == []


def test_frequencies_are_no_stokes_maps_and_the_others_are_named():
    cube = image("cube.fits", SKY, CTYPE3="FREQ")
    apart = layouts.fits_file("apart.fits", *(plane(SKY[i], EXTNAME=f"F{i}") for i in range(3)))
    second = loaded(map=image("second.fits", SKY[1])).values
    for path, others, key in ((cube, "FREQ1, FREQ2", "column"), (apart, "2 (F1), 3 (F2)", "hdu")):
        (warning,) = loaded(map=path).reading.warnings
        assert others in warning and key in warning
        assert np.array_equal(loaded(map=path, **{key: 1 + (key == "hdu")}).values, second)
        with pytest.raises(nseapp.InputError, match="named as Q"):
            loaded("E", map=path, polarisation=True)


def test_a_matrix_of_weights_gives_its_diagonal():
    matrix = np.array([[16, -1, 1], [-1, 4, -1], [1, -1, 2]])[:, :, None, None] * DEPTH
    keys = dict(map=image("m.fits", SKY, POLCCONV="COSMO"), polarisation=True)
    for field, variance in (("T", 1 / 16), ("E", (1 / 4 + 1 / 2) / 2)):
        ours = loaded(field, noise=dict(ivar=image("div.fits", matrix)), **keys)
        right = loaded(map=keys["map"], noise=dict(variance=image("v.fits", variance / DEPTH)))
        assert variances(ours) == pytest.approx(variances(right))


@pytest.mark.parametrize(
    "cards",
    [
        dict(LONPOLE=180.0, LATPOLE=-90.0, CRVAL1=20.0),
        dict(CUNIT1="arcmin", CUNIT2="arcmin", CDELT1=-300.0, CDELT2=300.0),
        dict(PC1_1=-1.0, PC2_2=-1.0),
    ],
)
def test_pixels_lie_where_astropy_says(cards):
    ours = read(path := image("m.fits", SKY[0], **cards))
    places = WCS(fits.getheader(path, 1)).wcs_pix2world(*np.mgrid[1:72, :36], 0)
    values = ours.pixelisation.look_up(ours.values, direction(*places), np.nan)
    assert np.array_equal(values, SKY[0].T[1:])


def test_rows_just_beyond_the_poles_are_dropped():
    rows = np.arange(362.0)[:, None] + np.zeros(8)
    cards = dict(CDELT1=-0.5, CDELT2=0.5)
    upgraded, right = (
        image("a.fits", rows, CRPIX2=181.5, **cards),
        image("b.fits", rows[1:-1], CRPIX2=180.5, **cards),
    )
    assert np.array_equal(read(upgraded).values, read(right).values, equal_nan=True)


@pytest.mark.parametrize("field", "TE")
def test_frame_relabels_all_that_is_on_the_maps_pixels(field):
    def with_cards(**cards):
        return loaded(
            field,
            map=image("t.fits", SKY[0], **cards),
            polarisation=image("qu.fits", SKY[1:], POLCCONV="COSMO", **cards),
            mask=image("mask.fits", 1.0 * (DEPTH > 3), **cards),
            noise=dict(ivar=image("ivar.fits", DEPTH, **cards)),
            frame="galactic",
        )

    right, ours = with_cards(CTYPE1="GLON-CAR", CTYPE2="GLAT-CAR"), with_cards()
    assert ours.instrument.footprint.frame == "galactic"
    assert np.array_equal(ours.values, right.values)
    assert np.array_equal(variances(ours), variances(right))


def test_a_mask_on_other_pixels_keeps_its_own_frame():
    north = skies.write("mask.fits", skies.disc(16, 0, 90, 40), None, coord="C")
    footprint = loaded(
        map=image("t.fits", SKY[0]), frame="galactic", mask=north
    ).instrument.footprint
    assert footprint.enclosing_disc("equatorial")[1] > 85


def test_a_mask_that_peaks_far_under_one_is_scaled_after_it_has_left_the_map():
    window = (DEPTH > 3) * DEPTH / DEPTH.max()
    right = loaded(map=image("t.fits", SKY[0]), mask=image("mask.fits", window))
    keys = dict(mask=image("faint.fits", 3e-3 * window), premasked=True)
    ours = loaded(map=image("masked.fits", 3e-3 * window * SKY[0]), **keys)
    assert ours.instrument.footprint.mask == pytest.approx(right.instrument.footprint.mask)
    assert ours.values == pytest.approx(right.values, abs=1e-4)


WEIGHTS = {
    "HITS": lambda hits, i: (dict(HITS=hits), {}, None),
    "N_OBS": lambda hits, i: (dict(N_OBS=hits), {}, None),
    "a variance by name": lambda hits, i: (dict(II_COV=1 / hits), {}, None),
    "a variance by unit": lambda hits, i: (dict(A=1 / hits), dict(A="uK^2"), dict(column="A")),
    "two units": lambda hits, i: (dict(IVAR=hits * 1e6**i), dict(IVAR=("uK^-2", "mK^-2")[i]), None),
    "by number": lambda hits, i: (dict(A=0 * hits, SIGMA=hits**-0.5), {}, dict(column=2)),
    "by key": lambda hits, i: (dict(A=hits**-0.5), {}, dict(kind="sigma", column="A")),
}


@pytest.mark.parametrize("layout", WEIGHTS)
def test_a_splits_weight_is_read_as_a_noise_map_is(layout):
    every = layouts.HITS, 2 + layouts.X
    splits = []
    for i, hits in enumerate(every):
        columns, units, keys = WEIGHTS[layout](hits, i)
        columns = dict(I_STOKES=np.random.default_rng(i).normal(size=hits.size)) | columns
        hdu = layouts.extension(columns, dict(I_STOKES="uK") | units, **layouts.CARDS)
        path = layouts.fits_file(f"{i}.fits", hdu)
        splits.append(
            dict(file=path, weight={keys.pop("kind", "file"): path} | keys if keys else path)
        )
    assert loaded(splits=splits).splits.shares == pytest.approx(every / sum(every), rel=1e-5)


def test_info_tells_a_foreground_from_noise():
    dust = 1 / (abs(layouts.Z) + 0.02)
    for name, values, unit, kind in (
        ("a.fits", dust, "MJy/sr", "map"),
        ("b.fits", dust, None, "map"),
        ("c.fits", layouts.HITS, None, "noise map"),
        ("d.fits", dust, "uK^2", "noise map"),
        ("e.fits", layouts.HITS, "uK", "map"),
        ("sigma.fits", layouts.HITS, "uK", "noise map"),
    ):
        assert describe(locate(File(str(skies.write(name, values, unit))))).kind == kind, name


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "m.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(400))
    np.save("car.npy", SKY[0])
    fits.writeto("bare.fits", SKY[0])
    for name, words in {"m.h5": "HDF5", "car.npy": "no WCS", "bare.fits": "no WCS"}.items():
        for call in (describe, lambda file: read(file.name)):
            with pytest.raises(nseapp.InputError, match=words):
                call(locate(File(name)))


def test_a_packed_header_with_no_end_is_not_read_to_its_end(tmp_path, monkeypatch):
    start = fits.PrimaryHDU().header.tostring(endcard=False).encode()
    (tmp_path / "m.gz").write_bytes(gzip.compress(start + b" " * 2880 * 99 + b"END".ljust(2880)))
    with pytest.raises(nseapp.InputError, match="no table and no image"):
        read("m.gz")
    monkeypatch.setattr("nseapp.files.extensions._Rationed.left", 2880 * 9)
    (tmp_path / "m.gz").rename("n.gz")
    with pytest.raises(nseapp.InputError, match="damaged"):
        read("n.gz")
