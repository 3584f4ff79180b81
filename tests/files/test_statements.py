"""A statement of what a table holds may decide how it is read. A remark on its use may not."""

import numpy as np
import pytest
from layouts import CL, ELL, extension, fits_file, gauss, text_file

from nseapp import InputError
from nseapp.files.beams import read_beam
from nseapp.files.disk import locate
from nseapp.files.reading import Reading
from nseapp.files.spectra import read_noise_spectrum, read_spectrum
from nseapp.files.theory import to_dl
from nseapp.settings import File, Table

BEAM, NOISE = gauss(60), 1e-4 * (1 + 50 / (ELL + 5.0))


def table(path):
    return Table(locate(File(str(path))))


def both_forms(folder, comment, name, values):
    """As FITS with these comments, and as text with them and with no names."""
    yield fits_file(folder / "t.fits", extension({name: values}, comments=comment.split("\n")))
    yield text_file(folder / "t.txt", comment, ELL, values)


@pytest.mark.parametrize(
    "comment",
    [
        "Beam Window Function B(l)\nFor use with HEALPix\nTo be squared for a power spectrum\n"
        "  C_map(l) = C_sky(l) * B(l)^2",
        "C_map = C_sky B(l)^2",
        "Divide the power spectrum by\nB_l^2",
        "Not squared",
        "square it (B_l^2) for spectra",
        "The window function is B_l^2.",
        "Beam transfer function b_l (the window function is b_l^2)",
        "Fitted to Jupiter by least squares, chi squared 1.1",
        "Solid angle 4100 arcmin squared",
        "Spectra are suppressed by the beam squared",
        "Multiply with the pixel window before use",
        "This does not include the pixel window",
    ],
)
def test_remarks_leave_a_beam_as_it_is(tmp_path, comment):
    for path in both_forms(tmp_path, comment, "TEMPERATURE", BEAM):
        reading = Reading()
        assert read_beam(table(path), reading, pixel_window=True) == pytest.approx(BEAM)
        assert reading.warnings == []


@pytest.mark.parametrize(
    "comment",
    ["This table holds B_l^2", "Beam Window Functions W(l) = B(l)^2\nApplies to a spectrum",
     "The squared beam of the V band", "Beam transfer function squared. Take its root for B_l."],
)  # fmt: skip
def test_statements_that_a_beam_is_squared(tmp_path, comment):
    for path in both_forms(tmp_path, comment, "TEMPERATURE", BEAM**2):
        assert read_beam(table(path)) == pytest.approx(BEAM)


def test_a_columns_own_comment(tmp_path):
    for comment, values in {
        "beam window function": BEAM,
        "to be squared: B_l^2": BEAM,
        "B(l); use B(l)^2 for spectra": BEAM,
        "B_l^2": BEAM**2,
    }.items():
        hdu = extension(dict(V=values))
        hdu.header.comments["TTYPE1"] = comment
        assert read_beam(table(fits_file(tmp_path / "b.fits", hdu))) == pytest.approx(BEAM)


@pytest.mark.parametrize(
    ("comment", "values"),
    [
        ("To get D_l, multiply by l(l+1)/2pi", NOISE),
        ("Multiply by 1e-12 for K^2", NOISE),
        ("Noise spectrum N_l, not D_l", NOISE),
        ("Divide by T_cmb^2 to make it\ndimensionless", NOISE),
        ("Compare with the sky's D_l in mK^2", NOISE),
        ("White level 1e-16 K^2", NOISE),
        ("N_l in K^2\nMultiply by 1e12 to get uK^2", NOISE / 1e12),
        ("Multiply by 1e12 to get uK^2\nunits: K^2", NOISE / 1e12),
        ("Noise as D_l in mK^2; divide by l(l+1)/2pi for C_l", to_dl(NOISE) / 1e6),
    ],
)
def test_the_kind_and_unit_of_noise(tmp_path, comment, values):
    path = text_file(tmp_path / "n.txt", comment, ELL, values)
    found = read_noise_spectrum(table(path), ELL.size, Reading()).power
    assert found[2:] == pytest.approx(NOISE[2:])


@pytest.mark.parametrize(
    ("comment", "values"),
    [
        ("To get D_l multiply by l(l+1)/2pi", CL[0]),
        ("Divide by 2.7255e6 squared for dimensionless units", to_dl(CL[0])),
        ("The lensing potential is dimensionless", to_dl(CL[0])),
        ("Multiply by 1e-12 if you need K^2\nL TT", to_dl(CL[0])),
        ("P(k) goes as k^2 here", to_dl(CL[0])),
    ],
)
def test_remarks_leave_a_spectrum_as_it_is(tmp_path, comment, values):
    path = text_file(tmp_path / "c.txt", comment, ELL, values)
    assert read_spectrum(table(path)) == pytest.approx(CL[0])


def test_a_unit_in_brackets_is_not_taken_from_a_remark(tmp_path):
    hdu = extension(dict(TEMPERATURE=CL[0]))
    hdu.header.comments["TTYPE1"] = "divide by 1e12 for [K^2]"
    assert read_spectrum(table(fits_file(tmp_path / "c.fits", hdu))) == pytest.approx(CL[0])


def test_thousands_points_beside_decimal_commas(tmp_path):
    ell = np.arange(0, 1300, 6)
    beam = np.exp(-ell * (ell + 1) * 1e-6)
    rows = [f"{x:,}".replace(",", ".") + f";{y:.8f}" for x, y in zip(ell, beam, strict=True)]
    (path := tmp_path / "b.csv").write_text("\n".join(["ell;B_l", *rows]))
    with pytest.raises(InputError, match=r"from 996 to 1\.002.*thousands separator"):
        read_beam(table(path))
    path.write_text(path.read_text().replace(";0.", ";0,").replace(";1.", ";1,"))
    assert read_beam(table(path))[ell] == pytest.approx(beam, abs=1e-8)


def test_a_beam_that_starts_at_its_solid_angle_and_a_filter_that_is_no_beam(tmp_path):
    reading = Reading()
    act = text_file(tmp_path / "act.txt", "solid angle = 489 nsr", ELL, 7.785e-8 * BEAM)
    assert read_beam(table(act), reading) == pytest.approx(BEAM)
    assert "solid angle" in reading.warnings[0]
    with pytest.raises(InputError, match="Give it as 'transfer'"):
        read_beam(table(text_file(tmp_path / "f.txt", "", ELL, 1 - BEAM**2)))
    for no_beam in (NOISE, 1e-4 + 0 * ELL, CL[1]):
        with pytest.raises(InputError, match="near 1"):
            read_beam(table(text_file(tmp_path / "n.txt", "", ELL, no_beam)))
