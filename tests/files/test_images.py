"""CAR and CEA images, as pixell writes them."""

import gzip
from functools import cache

import ground
import healpy as hp
import numpy as np
import pytest
import skies
from astropy.io import fits
from pixell import curvedsky, enmap

import nseapp
from nseapp.engine.sphere.directions import direction
from nseapp.estimation.run import checked
from nseapp.files.disk import locate
from nseapp.files.images import Image
from nseapp.files.maps import MapKeys, read_map
from nseapp.files.reading import Reading
from nseapp.settings import File

BANDS = [[21, 50], [51, 80], [81, 115]]
DISC = dict(discs=[[10, -35, 38]], frame="equatorial")
COMMON = dict(
    noise=0, name="A", beam=60, pixel_window=False, polarisation=True, mask=DISC, apodize=6
)


@cache
def sky():
    return ground.sky(170, 5, 60)


@cache
def whole(variant="fejer1"):
    return ground.image(sky(), 1, variant)


def settings_of(*experiments, **keys):
    usual = dict(bands=BANDS, fields="TEB", spectrum="planck2018", errors="analytic", threshold=0.5)
    return skies.paper_settings(experiments=experiments, **usual | keys)


def in_healpix(**keys):
    return COMMON | dict(map=hp.alm2map(sky(), 128), frame="equatorial") | keys


def written(path, values, **cards):
    enmap.write_map(str(path), values, extra=dict(BUNIT="uK") | cards)
    return path


def read(path, **keys):
    return read_map(locate(File(str(path))), MapKeys(**keys), Reading())


def worst_pull(result, other, name="aggregate", other_name="aggregate", pairs=None):
    spectra = [
        (result.of(pair)[name], other.of(pair)[other_name]) for pair in pairs or result.pairs
    ]
    return max(np.max(np.abs(x.power - y.power) / y.error) for x, y in spectra)


CUTS = {
    "whole": lambda: whole(),
    "rings on the poles": lambda: whole("cc"),
    "across 0°": lambda: ground.cut_out(whole(), -50, 10, 40, -30),
    "across 180°": lambda: ground.cut_out(whole("cc"), -20, 60, 220, 150),
    "flipped both ways": lambda: ground.cut_out(whole(), -50, 10, 40, -30)[:, ::-1, ::-1],
}


@pytest.mark.parametrize("name", CUTS)
def test_every_pixel_lies_where_pixell_says(name, tmp_path):
    image = CUTS[name]()
    ours = read(written(tmp_path / "map.fits", image), column="U")
    dec, ra = np.degrees(image.posmap()[:, 1:-1])
    values = ours.pixelisation.look_up(ours.values, direction(ra, dec), np.nan)
    assert np.array_equal(values, image[2, 1:-1]) and ours.frame == "equatorial"
    assert np.count_nonzero(np.isfinite(ours.values)) == image[0].size
    is_finite = np.isfinite(ours.values)
    assert ours.pixelisation.mean(is_finite) == pytest.approx(image.area() / (4 * np.pi), rel=1e-3)


@pytest.mark.parametrize("name", CUTS)
@pytest.mark.parametrize("reach", [45, 22])
def test_a_fine_image_is_averaged_in_blocks_about_their_centres(name, reach, tmp_path):
    image = CUTS[name]()[0]
    dec, ra = image.posmap()
    smooth = 2 + np.cos(dec) * np.sin(ra) + np.sin(dec)
    ours = read(written(tmp_path / "map.fits", smooth), reach=reach)
    is_finite = np.isfinite(ours.values)
    _, y, z = ours.pixelisation.centres().T
    assert ours.pixelisation.merged == 90 // reach
    assert ours.values[is_finite] == pytest.approx((2 + y + z)[is_finite], abs=6e-4)
    assert 0.85 < is_finite.sum() * ours.pixelisation.merged**2 / image.size <= 1


def test_packed_files_and_arrays_are_the_same_map(tmp_path):
    image = CUTS["across 0°"]().astype(np.float32)
    plain = written(tmp_path / "map.fits", image)
    (tmp_path / "map.fits.gz").write_bytes(gzip.compress(plain.read_bytes()))
    tiled = fits.CompImageHDU(
        np.asarray(image), fits.getheader(plain), compression_type="GZIP_1", quantize_level=0
    )
    tiled.writeto(tmp_path / "map.fits.fz")
    given = nseapp.Experiment(name="A", map=image).map
    for other in (
        *(read(f"{plain}.{end}", column=1) for end in ("gz", "fz")),
        read_map(given, MapKeys(1), Reading()),
    ):
        assert np.array_equal(other.values, read(plain, column=1).values, equal_nan=True)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "decoupled", "pcl-uniform"])
def test_one_sky_gives_in_car_what_it_gives_in_healpix(method):
    patch = ground.cut_out(whole(), -80, 10, 75, -55)
    car, healpix = (
        nseapp.estimate(settings_of(one, method=method))
        for one in (COMMON | dict(map=patch), in_healpix())
    )
    assert worst_pull(car, healpix) < 0.2
    assert car.of("BB")["A"].error == pytest.approx(healpix.of("BB")["A"].error, rel=0.05)


@pytest.mark.slow
def test_beside_a_galactic_map_with_a_mask_of_the_other_kind(tmp_path):
    galactic = hp.Rotator(coord="CG").rotate_alm(sky())
    mask = enmap.enmap(whole()[0].posmap()[0] < np.radians(-15), whole().wcs).astype(np.float32)
    healpix_mask = skies.write(
        tmp_path / "mask.fits", 1.0 * (skies.vectors(256)[2] < -0.258819), coord="C"
    )
    car = COMMON | dict(name="CAR", map=whole(), mask=healpix_mask, noise=0.01)
    healpix = in_healpix(map=hp.alm2map(galactic, 128), frame="galactic", mask=mask, noise=0.01)
    result = nseapp.estimate(settings_of(car, healpix, method="decoupled", bands=BANDS[:2]))
    # Plain BB is mostly false B here, which differs between two edges that pixels have cut.
    pairs = set(result.pairs) - {"BB"}
    assert worst_pull(result, result, "CAR", "A", pairs) < 0.2
    crossed = nseapp.estimate(result.settings.replace(method="cross-decoupled"))
    assert worst_pull(crossed, result, pairs=pairs) < 0.2


def test_the_pixel_window_follows_the_latitude():
    """The weight lies near the pole, where pixels are narrower than on the whole of the mask."""
    averaged = enmap.downgrade(ground.image(sky(), 0.2)[0], 5)
    sampled = curvedsky.alm2map(sky()[0], averaged.copy())
    noise = dict(ivar=averaged.pixsizemap() * np.exp(-9 * np.sin(averaged.posmap()[0])) / 10)
    keys = dict(name="A", beam=60, noise=noise, mask=dict(discs=[[0, -90, 100]]), apodize=5)

    def power(values, **window):
        """That of the sky alone, since the noise that is taken off is not in the map."""
        with_sky, without = (
            nseapp.estimate(settings_of(keys | window | dict(map=one), fields="T"))["A"].power
            for one in (values, 1e-9 * values)
        )
        return with_sky - without

    assert power(averaged) == pytest.approx(power(sampled, pixel_window=False), rel=0.012)


@pytest.mark.slow
def test_pure_b_takes_nothing_from_e():
    no_b = ground.cut_out(ground.image(sky() * np.c_[[1, 1, 0]], 0.5), -80, 10, 75, -55)
    settings = settings_of(COMMON | dict(map=no_b), method="decoupled", purify_b=True)
    result = nseapp.estimate(settings).of("BB")
    assert np.abs(result["A"].dl / result.theory).max() < 0.01


def test_noise_per_pixel_and_per_arcminute():
    area = whole().pixsizemap()
    level = np.radians(30 / 60) ** 2

    def depths(noise):
        one = dict(name="A", map=whole()[0], noise=noise, beam=0)
        return checked(settings_of(one, fields="T")).instrument(0).depths

    assert depths(dict(uk_arcmin=30)) == pytest.approx(30, rel=1e-5)
    assert depths(dict(ivar=area / level)) == pytest.approx(30, rel=1e-3)
    equator = depths(1.0).max()
    assert equator == pytest.approx(60, rel=1e-3)


def test_an_averaged_image_keeps_its_depth_and_its_spectrum(monkeypatch):
    patch = ground.cut_out(ground.image(sky(), 0.125), -80, 10, 75, -55)
    ivar = patch.pixsizemap() / np.radians(30 / 60) ** 2
    one = COMMON | dict(map=patch[0], noise=dict(ivar=ivar), polarisation=None, lmax=200)
    own = nseapp.estimate(settings_of(one, fields="T"))
    skies.forget()
    for_reach = Image.pixelisation
    monkeypatch.setattr(Image, "pixelisation", lambda image, _: for_reach(image, 180))
    settings = settings_of(one, fields="T")
    instrument = checked(settings).instrument(0)
    assert instrument.footprint.pixelisation.merged == 4
    assert np.sqrt(instrument.noise_level) == pytest.approx(np.radians(0.5), rel=1e-3)
    assert worst_pull(nseapp.estimate(settings), own) < 0.1
    skies.forget()


def test_the_iau_convention_is_read_from_the_header(tmp_path):
    turned = written(
        tmp_path / "iau.fits", whole() * np.array([1, 1, -1])[:, None, None], POLCCONV="IAU"
    )
    results = [nseapp.estimate(settings_of(COMMON | dict(map=one))) for one in (turned, whole())]
    assert worst_pull(*results) < 1e-3


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        (dict(CTYPE1="RA---TAN", CTYPE2="DEC--TAN"), "projection RA---TAN"),
        (dict(CRVAL2=-30.0, LONPOLE=180.0), "tilted"),
        (dict(CRVAL2=-30.0), "WCS is not valid"),
        (dict(PC1_2=0.1), "turned"),
        (dict(CDELT1=-0.7), "no whole number"),
        (dict(CRPIX2=500.0), "past a pole"),
        (dict(CRPIX1="left"), "CRPIX1"),
        (dict(CDELT1=0.0), "CDELT1 is 0"),
        (dict(CDELT1=-1e-4, CDELT2=1e-4, CRPIX2=10.0), None),
        (dict(NAXIS1=10**6, NAXIS2=10**5), "over the limit"),
        (dict(NAXIS2=90, CRPIX2=45.5), "cut off"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(cards, words, tmp_path):
    path = written(tmp_path / "odd.fits", CUTS["across 0°"]()[0])
    header = fits.getheader(path)
    data = path.read_bytes()[len(header.tostring()) :]
    header.update(cards)
    path.write_bytes(header.tostring().encode() + data)
    with pytest.raises(nseapp.InputError, match=rf"odd\.fits.*{words or 'too small'}"):
        skies.run(map=path)


def test_pixells_own_map_against_pixells_spectrum_of_it(shared):
    path = shared / "ground/pixell_MM_unlensed_071123.fits"
    t, e, _ = curvedsky.map2alm(enmap.read_map(str(path)), lmax=120)
    one = dict(
        name="A",
        map=path,
        unit="uK",
        beam=0,
        noise=0,
        pixel_window=False,
        polarisation=dict(convention="cosmo"),
    )
    result = nseapp.estimate(settings_of(one, bands=[[2, 20], *BANDS]))
    for pair, (x, y) in dict(TT=(t, t), EE=(e, e), TE=(t, e)).items():
        theirs = [window.band_power(curvedsky.alm2cl(x, y)) for window in result.bands]
        assert result.of(pair)["A"].power == pytest.approx(theirs, rel=2e-3)


@pytest.mark.slow
def test_acts_mask_in_cea_on_a_healpix_map(shared, capsys):
    path = shared / "ground/ACT_DR3_surveyMask.fits.gz"
    theirs = enmap.read_map(str(path))
    area = np.count_nonzero(theirs) * np.radians(1 / 120) ** 2
    one = dict(name="A", nside=256, frame="equatorial", mask=path)
    footprint = checked(settings_of(one, fields="T")).instrument(0).footprint
    assert 4 * np.pi * footprint.mean(footprint.mask) == pytest.approx(area, rel=0.03)
    rows, columns = np.nonzero(theirs[::50, ::50])
    dec, ra = np.degrees(theirs.pix2sky([50 * rows, 50 * columns]))
    assert np.mean(footprint.look_up(footprint.mask, direction(ra, dec), "equatorial") > 0.5) > 0.95
    assert skies.command("info", path) == 0
    assert "seems to be a mask" in (said := capsys.readouterr().out) and "CEA at 0.5′" in said
