"""Maps as the archives lay them out: the clean result, or a warning that names the key."""

import bz2
import lzma
import re
import zipfile
from urllib.parse import unquote

import astropy.units as u
import healpy as hp
import numpy as np
import pytest
import skies
from astropy.io import fits
from skies import pulls, run, write, write_table

import nseapp
from nseapp.files.disk import locate
from nseapp.files.maps import MapKeys, read_map
from nseapp.files.reading import Reading
from nseapp.files.runs import parse_run
from nseapp.settings import File

NSIDE, SAME = 32, 2e-3
MAP, MASK = skies.observed(skies.sky_alm(80, 3), NSIDE, fwhm=90), skies.cut(NSIDE)
HEALPIX = dict(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=NSIDE)
KEYS = dict(map=MAP, mask=MASK, beam=90)
GALAXY = 900 * (np.abs(skies.vectors(NSIDE)[2]) < 0.08) * np.random.default_rng(0).random(MAP.size)


def said(result):
    """The warnings about the inputs."""
    return " ".join(warning for warning in result.warnings if warning.startswith(("A:", "real")))


def same(warning="", against=KEYS, **keys):
    result = run(**against | keys)
    assert pulls(result, run(**against)) < SAME
    assert re.search(warning, said(result)) if warning else said(result) == ""
    return result


def table(path, values=MAP, unit="uK", **cards):
    cards = {key: value for key, value in (HEALPIX | cards).items() if value is not None}
    return write_table(path, [("TEMPERATURE", "D", unit, values)], **cards)


@pytest.mark.parametrize(
    "cards", [dict(NSIDE=None), dict(NSIDE="32"), dict(NSIDE=32.0), dict(PIXTYPE=None)]
)
def test_cards_that_healpy_does_without(tmp_path, cards):
    same(map=table(tmp_path / "m.fits", **cards))


def test_no_ordering_is_found_from_the_data_and_said(tmp_path):
    same("no ORDERING.*as RING", map=table(tmp_path / "r.fits", ORDERING=None))
    same(
        "no ORDERING.*as NESTED",
        map=table(tmp_path / "n.fits", hp.reorder(MAP, r2n=True), ORDERING=None),
    )


def test_other_containers(tmp_path):
    data = table(tmp_path / "m.fits").read_bytes()
    (tmp_path / "m.bz2").write_bytes(bz2.compress(data))
    (tmp_path / "m.xz").write_bytes(lzma.compress(data))
    with zipfile.ZipFile(tmp_path / "m.zip", "w") as archive:
        archive.writestr("m.fits", data)
    np.save(tmp_path / "m.npy", MAP)
    np.save(tmp_path / "iqu.npy", [0 * MAP, MAP])
    fits.writeto(tmp_path / "image.fits", MAP, fits.Header(HEALPIX | dict(BUNIT="uK")))
    for name in ("m.bz2", "m.xz", "m.zip", "m.npy", "image.fits"):
        same(map=tmp_path / name)
    same(map=tmp_path / "iqu.npy", column=1)
    (tmp_path / "m.npy").write_bytes((tmp_path / "m.npy").read_bytes()[:999])
    with pytest.raises(nseapp.InputError, match=r"m\.npy: .*cut off"):
        run(map=tmp_path / "m.npy")


def test_a_table_that_fpack_compressed():
    """samples/tiled.fits.fz is this simulated map in tiles of 300 rows, by `fpack -table`."""
    file, values = (
        locate(File(str(skies.ROOT / "tests/files/samples/tiled.fits.fz"))),
        skies.observed(skies.sky_alm(20, 0), 8),
    )
    columns = dict(
        TEMPERATURE=values,
        WIDE=values,
        SCALED=np.round(10 * values) / 10,
        N_OBS=np.arange(768) % 7 + 1,
    )
    for name, expected in columns.items():
        assert read_map(file, MapKeys(name), Reading()).values == pytest.approx(expected, rel=1e-6)


def test_null_values_in_a_scaled_column_and_a_spectral_index_beside_it(tmp_path):
    stored = np.where(MASK > 0, np.round(50 * MAP), -32768).astype(np.int16)
    columns = [
        fits.Column("TEMPERATURE", "I", "uK", null=-32768, array=stored),
        fits.Column("INDEX", "E", array=0 * MAP - 3),
    ]
    hdu = fits.BinTableHDU.from_columns(columns)
    hdu.header.update(HEALPIX, TSCAL1=0.02)
    hdu.writeto(tmp_path / "m.fits")
    same(map=tmp_path / "m.fits", mask=None)


def test_quantities():
    noisy = KEYS | dict(noise=3.0, apodize=4)
    depth = 3 * u.uK * hp.nside2resol(NSIDE) * u.rad
    for keys in (
        dict(map=MAP / 1e3 * u.mK), dict(map=MAP / 1e3, unit="mK"), dict(beam=1.5 * u.deg),
        dict(noise=0.003 * u.mK), dict(noise=np.full(MAP.size, 3e-6) * u.K), dict(noise=depth),
        dict(noise=dict(variance=np.full(MAP.size, 9e-6) * u.mK**2)), dict(apodize=240 * u.arcmin),
        dict(settings=dict(spectrum=skies.SPECTRUM / 1e12 * u.K**2)),
    ):  # fmt: skip
        same(against=noisy, **keys)
    with pytest.raises(nseapp.InputError, match=r"beam: .*40.0 K.*in arcmin"):
        run(map=MAP, beam=40 * u.K)


def test_extensions_and_columns_among_several(tmp_path):
    path = table(tmp_path / "m.fits", EXTNAME="FULL")
    fits.append(
        path, *fits.getdata(table(tmp_path / "h.fits", 2 * MAP, EXTNAME="HALF"), header=True)
    )
    same(r"extension 1 \(FULL\).*2 \(HALF\).*'hdu'", map=path)
    same(map=path, hdu="half", gain=2)
    masks = write(tmp_path / "k.fits", [MASK, 1 - MASK], None, column_names=["GAL080", "GAL020"])
    same("GAL080.*GAL020.*'column'", mask=masks)
    same(mask=dict(file=masks, column="GAL080"))
    same(
        mask=write(
            tmp_path / "kq.fits", [0 * MASK, MASK], None, column_names=["TEMPERATURE", "N_OBS"]
        )
    )


def test_a_list_of_masks_is_multiplied_and_a_gain_divides_map_and_noise():
    north = skies.disc(NSIDE, 0, 90, 117.3)
    same(against=KEYS | dict(mask=MASK * north), mask=[MASK, dict(discs=[[0, 90, 117.3]])])
    same(against=KEYS | dict(noise=3.0), map=1.1 * MAP, noise=3.3, gain=1.1)
    discs = dict(discs=[[192.85948, 27.12825, 70]], frame="equatorial")
    same(against=KEYS | dict(mask=skies.disc(NSIDE, 0, 90, 70), frame="galactic"), mask=discs)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(dict(SKYCOORD="Galactic"), dict(COORDSYS="J2000")), (dict(COORD="G"), dict(RADESYS="ICRS")),
     (dict(COORDSYS="galactic "), dict(COORDSYS="Equatorial (J2000)"))],
)  # fmt: skip
def test_any_frame_card(tmp_path, ours, theirs):
    turned = hp.Rotator(coord="GC").rotate_map_pixel(MASK).round()
    framed = KEYS | dict(frame="galactic", mask=dict(file=turned, frame="equatorial"))
    files = dict(
        map=table(tmp_path / "m.fits", **ours),
        mask=table(tmp_path / "k.fits", turned, None, **theirs),
    )
    same(against=framed, frame=None, **files)
    assert pulls(run(**framed), run(**KEYS)) < 0.3


def test_a_map_that_takes_its_masks_frame_says_so_and_the_galaxy_gives_it_away(tmp_path):
    mask = table(
        tmp_path / "k.fits",
        hp.Rotator(coord="GC").rotate_map_pixel(MASK).round(),
        None,
        COORDSYS="C",
    )
    warnings = said(run(map=MAP + GALAXY, mask=mask, beam=90))
    assert "taken as equatorial, like its mask" in warnings and 'Set frame = "galactic"' in warnings
    assert "hides the Galaxy" in said(run(map=MAP + GALAXY, beam=90))
    assert "would hide it in the galactic one" in said(run(**KEYS, frame="equatorial"))
    same(map=MAP + GALAXY)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        (dict(beam=1.5), r"beam of (8|9)\d ± .*had been given in degrees"),
        (dict(beam=0), "smoother than its beam says"),
    ],
)
def test_the_likely_cause_is_named_and_the_noise_is_not_blamed(keys, warning):
    warnings = said(run(**KEYS | keys))
    assert re.search(warning, warnings) and "noise" not in warnings


def test_a_version_in_quotes_needs_no_upgrade():
    rest = "\n[[experiment]]\nname = 'A'\nnside = 8"
    assert parse_run('version = "2"' + rest) == parse_run(rest)
    with pytest.raises(nseapp.InputError, match=r"Set version = 2\.$"):
        parse_run('version = "one"' + rest)


def test_a_run_records_how_it_read_and_info_says_so_beforehand(tmp_path, capsys):
    noisy = skies.observed(skies.sky_alm(80, 3), 128, sigma=40)
    path = table(
        tmp_path / "m.fits", hp.reorder(noisy / 1e3, r2n=True), None, NSIDE=128, ORDERING="NESTED"
    )
    mask = write(tmp_path / "k.fits", MASK, None, coord="G")
    nseapp.save_result(run(map=path, unit="mK", mask=mask, noise=40), tmp_path / "out.csv")
    place = "extension 1, column TEMPERATURE, nside 128, NESTED"
    assert f"A: map {path}: {place}, in units of 1000 µK" in unquote(
        skies.read_csv(tmp_path / "out.csv")["inputs"][0]
    )
    np.savetxt(tmp_path / "b.txt", hp.gauss_beam(0.01, 99))
    np.savetxt(tmp_path / "c.txt", skies.SPECTRUM[:999])
    names = path, mask, tmp_path / "b.txt", tmp_path / "c.txt", skies.RUN, tmp_path / "none.fits"
    assert skies.command("info", *names) == 2
    out, error = capsys.readouterr()
    assert re.findall("seems to be a (.*)", out) == ["map", "mask", "beam", "spectrum", "run file"]
    assert place in out and 'unit = "mK"' in out and "none.fits: there is no such file" in error
    assert float(re.search(r"rms = (\S+)", out)[1]) == pytest.approx(0.04, rel=0.03)


def test_real_files_are_read_without_a_false_alarm(shared, capsys):
    maps = [
        *(f"cleaned128/ELC_{frequency}GHz.fits" for frequency in (94, 100, 143)),
        "healpix/map.fits",
        "namaster/mps.fits",
        "planck128/map_smica_nside_128.fits",
        "wmap7/wmap_band_iqumap_r9_7yr_V_v4_udgraded32.fits",
        "wmap7/wmap_band_iqumap_r9_7yr_W_v4_udgraded32.fits",
        "wmap7/wmap_band_iqumap_r9_7yr_W_v4_udgraded32_masked.fits",
    ]
    masks = [
        "namaster/msk.fits",
        "planck128/com_mask_cutoff_0.9_nside_128.fits",
        "wmap7/wmap_temperature_analysis_mask_r9_7yr_v4_udgraded32.fits",
    ]
    assert skies.command("info", *(shared / name for name in maps + masks)) == 0
    out = capsys.readouterr().out
    kinds = ["map"] * len(maps) + ["mask"] * len(masks)
    assert re.findall("seems to be a (.*)", out) == kinds and "warning" not in out
