"""Keys, names, units and cards decide how a table is read. A comment can only get it refused."""

import numpy as np
import pytest
from layouts import CL, ELL, extension, fits_file, gauss, text_file

from nseapp import InputError
from nseapp.files import beams, spectra
from nseapp.files.disk import locate
from nseapp.files.reading import Reading
from nseapp.files.theory import to_dl
from nseapp.settings import File, Table

BEAM, NOISE = gauss(60), 1e-4 * (1 + 50 / (ELL + 5.0))


def read(reader, path, **keys):
    values = reader(Table(locate(File(str(path))), **keys), reading := Reading())
    reading.refuse_faults()
    return values


def beam(table, reading):
    return beams.read_beam(table, reading, pixel_window=True)


def noise(table, reading):
    return spectra.read_noise_spectrum(table, ELL.size, reading).power[2:]


def both_forms(folder, comment, values):
    """As FITS and as text, with these comments and with no name that says what it holds."""
    hdu = extension(dict(TEMPERATURE=values), comments=comment.split("\n"))
    return fits_file(folder / "t.fits", hdu), text_file(folder / "t.txt", comment, ELL, values)


@pytest.mark.parametrize(
    "comment",
    [
        "This table gives B_l^2",
        "Squared beam for use with MASTER",
        "not B_l^2",
        "Not squared",
        "The window function is b_l**2.",
        "Column 1 = l\nColumn 2 = window function",
        "Beam Window Functions W(l) = B(l)^2",
        "l W_l",
    ],
)
def test_a_beam_that_mentions_a_square_needs_the_key(tmp_path, comment):
    for path in both_forms(tmp_path, comment, BEAM**2):
        with pytest.raises(InputError, match=r"t\.\w+ mentions a square.*squared = true"):
            read(beam, path)
        assert read(beam, path, squared=True) == pytest.approx(BEAM)
        assert read(beam, path, squared=False) == pytest.approx(BEAM**2)


def test_a_columns_name_and_the_published_layouts_need_none(tmp_path, shared):
    for path in (
        *both_forms(tmp_path, "Beam Window Function B(l)\nIts square is for spectra", BEAM),
        text_file(tmp_path / "named.txt", "Spectra need its square\nell B_l", ELL, BEAM),
    ):
        assert read(beam, path) == pytest.approx(BEAM)
    wmap = shared / "foregrounds/wmap9_beams/wmap_ampl_bl_V1_9yr_v5p1.txt"
    assert read(beam, wmap) == pytest.approx(np.loadtxt(wmap)[:, 1])


def test_a_beam_that_mentions_the_pixel_window_needs_a_key(tmp_path):
    for path in both_forms(tmp_path, "This does not include the pixel window", BEAM):
        with pytest.raises(InputError, match="has_pixel_window = false"):
            read(beam, path)
        assert read(beam, path, has_pixel_window=False) == pytest.approx(BEAM)


@pytest.mark.parametrize(
    ("comment", "values", "keys"),
    [
        ("", NOISE / 1e12, dict(unit="K")),
        ("", NOISE / 1e6 / 4, dict(unit="mK")),
        ("N_l in mK^2", 1e3 * NOISE / 1e6, dict(unit="mK")),
        ("Multiply by 1e-12 for K^2", NOISE, dict(unit="uK")),
        ("To get D_l, multiply by l(l+1)/2pi", NOISE, dict(kind="cl")),
        ("", to_dl(1e-4 + 0 * ELL), dict(kind="dl")),
    ],
)
def test_noise_that_could_be_meant_in_two_ways_needs_the_key(tmp_path, comment, values, keys):
    scale = dict(K=1e12, mK=1e6).get(keys.get("unit"), 1)
    expected = 1e-4 if keys.get("kind") == "dl" else scale * values[2:]
    for path in both_forms(tmp_path, comment, values):
        with pytest.raises(InputError, match=rf"t\.\w+.* {next(iter(keys))} = "):
            read(noise, path)
        assert read(noise, path, **keys) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("", NOISE),
        ("In uK^2 sr, or micro K, from 10 μK-arcmin", NOISE),
        ("Not D_l, and not in mK^2\nell N_l [K^2]", NOISE / 1e12),
        ("ell Dl_mK2", to_dl(NOISE) / 1e6),
        ("ell N_l\n- K²", NOISE / 1e12),
    ],
)
def test_names_and_units_say_what_noise_is(tmp_path, heading, values):
    assert read(noise, text_file(tmp_path / "n.txt", heading, ELL, values)) == pytest.approx(
        NOISE[2:]
    )


def test_a_comment_does_not_move_a_spectrum_that_is_plainly_the_cmb(tmp_path):
    for comment, values in {
        "To get D_l multiply by l(l+1)/2pi": CL[0],
        "The lensing potential is dimensionless": to_dl(CL[0]),
        "Multiply by 1e-12 if you need K^2\nL TT": to_dl(CL[0]),
    }.items():
        path = text_file(tmp_path / "c.txt", comment, ELL, values)
        assert read(spectra.read_spectrum, path) == pytest.approx(CL[0])
    hdu = extension(dict(TEMPERATURE=CL[0]))
    hdu.header.comments["TTYPE1"] = "divide by 1e12 for [K^2]"
    path = fits_file(tmp_path / "c.fits", hdu)
    assert read(spectra.read_spectrum, path) == pytest.approx(CL[0])


@pytest.mark.parametrize(
    "comment",
    [
        "Column 2 = TT power spectrum",
        "Column 1 is the multipole moment",
        "The second is TT, then EE",
    ],
)
def test_a_comment_with_a_word_for_each_column_gives_no_titles(tmp_path, comment):
    dl = to_dl(CL[0])[2:]
    path = text_file(tmp_path / "c.txt", comment, ELL[2:], dl, *(dl / x for x in (3, 5, 7, 9)))
    assert read(spectra.read_spectrum, path) == pytest.approx(CL[0])


def test_a_transfer_that_mentions_an_amplitude_needs_the_key(tmp_path):
    path = text_file(tmp_path / "f.txt", "The filter's amplitude", ELL, 1 - BEAM)
    with pytest.raises(InputError, match="squared = true"):
        read(beams.read_transfer, path)
    assert read(beams.read_transfer, path, squared=False) == pytest.approx((1 - BEAM) ** 2)


def test_a_flat_spectrum_that_mentions_the_other_kind_needs_the_key(tmp_path):
    path = text_file(tmp_path / "c.txt", "A white C_l", ELL, 1000.0 * (ELL > 1))
    with pytest.raises(InputError, match='kind = "cl"'):
        read(spectra.read_spectrum, path)
    assert read(spectra.read_spectrum, path, kind="cl", unit="uK")[2:] == pytest.approx(1000)


def test_thousands_points_beside_decimal_commas(tmp_path):
    ell = np.arange(0, 1300, 6)
    values = np.exp(-ell * (ell + 1) * 1e-6)
    rows = [f"{x:,}".replace(",", ".") + f";{y:.8f}" for x, y in zip(ell, values, strict=True)]
    (path := tmp_path / "b.csv").write_text("\n".join(["ell;B_l", *rows]))
    with pytest.raises(InputError, match=r"from 996 to 1\.002.*thousands separator"):
        read(beam, path)
    path.write_text(path.read_text().replace(";0.", ";0,").replace(";1.", ";1,"))
    assert read(beam, path)[ell] == pytest.approx(values, abs=1e-8)


def test_a_beam_that_starts_at_its_solid_angle_and_a_filter_that_is_no_beam(tmp_path):
    reading = Reading()
    act = text_file(tmp_path / "act.txt", "solid angle = 489 nsr", ELL, 7.785e-8 * BEAM)
    assert beam(Table(locate(File(str(act)))), reading) == pytest.approx(BEAM)
    assert "solid angle" in reading.warnings[0]
    with pytest.raises(InputError, match="Give it as 'transfer'"):
        read(beam, (text_file(tmp_path / "f.txt", "", ELL, 1 - BEAM**2)))
    for no_beam in (NOISE, 1e-4 + 0 * ELL, CL[1]):
        with pytest.raises(InputError, match="near 1"):
            read(beam, (text_file(tmp_path / "n.txt", "", ELL, no_beam)))
