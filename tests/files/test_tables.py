"""Spectra and beams in text and FITS."""

import re

import healpy as hp
import numpy as np
import pytest
import skies
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from nseapp import InputError
from nseapp.files import beams, spectra
from nseapp.files.disk import locate
from nseapp.files.reading import Reading
from nseapp.files.spectra import theory, to_dl
from nseapp.settings import File, Table, limits

ELL = np.arange(101)
CL = skies.SPECTRUM[ELL]
DL = to_dl(CL)
BEAM = hp.gauss_beam(np.radians(1), 100)


def table(path, file=None, **keys):
    return Table(locate(File(str(path))), **keys)


def read(reader, path, **keys):
    """The values and the warnings. What a run would refuse is raised."""
    values = reader(table(path, **keys), reading := Reading())
    reading.refuse_faults()
    return values, " ".join(reading.warnings)


def read_beam(one):
    return read(beams.read_beam, one.file.path, **one.given() | dict(file=None))[0]


def read_spectrum(one):
    return read(spectra.read_spectrum, one.file.path, **one.given() | dict(file=None))[0]


def saved(folder, *columns, header="", **keys):
    np.savetxt(folder / "t.txt", np.column_stack(columns), header=header, encoding="utf-8")
    return table(folder / "t.txt", **keys)


@given(
    start=st.sampled_from([0, 1, 2]), dl=st.booleans(), named=st.booleans(), reverse=st.booleans(),
    separator=st.sampled_from([" ", "   ", "\t", ",", ", ", ";"]), comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]), exponent=st.sampled_from("eED"),
)  # fmt: skip
def test_any_spelling_of_a_spectrum(
    tmp_path_factory, start, dl, named, reverse, separator, comma, encoding, newline, exponent
):
    mark = "," if comma and separator in "\t;" else "."
    numbers = [
        f"{value:.8e}".replace("e", exponent).replace(".", mark) for value in (DL if dl else CL)
    ]
    rows = [f"{ell}{separator}{numbers[ell]}" for ell in ELL[start:]][:: -1 if reverse else 1]
    heading = ["Théorie, in µK²", "", f"ell{separator}{'D_l' if dl else 'C_l'}"] * named
    path = tmp_path_factory.mktemp("table") / "t.txt"
    path.write_bytes(newline.join([*heading, *rows, "", ""]).encode(encoding))
    assert read_spectrum(table(path)) == pytest.approx(CL, rel=1e-7)


def test_a_spreadsheet_with_units_remarks_and_an_empty_column(tmp_path):
    rows = "".join(f",{ell},{DL[ell]:.8g},checked\n" for ell in ELL[2:])
    (tmp_path / "t.csv").write_text(f",ell,D_l,remark\n,-,uK^2,-\n{rows},,,\n")
    assert read_spectrum(table(tmp_path / "t.csv")) == pytest.approx(CL)


def test_camb_output(tmp_path):
    assert read_spectrum(
        saved(tmp_path, ELL[2:], DL[2:], DL[2:] / 1e4, 0 * DL[2:], header="L TT EE BB")
    ) == pytest.approx(CL)


def test_fits_tables_and_outside_files(tmp_path, shared):
    hp.write_cl(tmp_path / "cl.fits", CL, dtype=np.float64)
    assert read_spectrum(table(tmp_path / "cl.fits")) == pytest.approx(CL)
    skies.write_table(
        tmp_path / "dl.fits", [("ELL", "J", "", ELL[2:]), ("D_ELL", "D", "mK^2", DL[2:] / 1e6)]
    )
    assert read_spectrum(table(tmp_path / "dl.fits")) == pytest.approx(CL)
    planck = read_spectrum(table(shared / "spectra/COM_PowerSpect_CMB-TT-full_R3.01.txt"))
    assert planck[:2000] == pytest.approx(skies.planck_measured(shared)[:2000])
    wmap = read_spectrum(table(shared / "spectra/wmap_lcdm_sz_lens_wmap5_cl_v3.fits"))
    assert wmap[ELL] == pytest.approx(CL, rel=0.025)


@pytest.mark.parametrize(
    ("columns", "header", "remedy", "keys"),
    [
        ((CL[2:],), "", "lmin", dict(lmin=2)),
        ((ELL, CL / 1e12), "", "unit", dict(unit="K")),
        ((ELL, DL), "l C_l", "kind", dict(kind="dl")),
    ],
)
def test_an_ambiguous_spectrum_names_the_key(tmp_path, columns, header, remedy, keys):
    with pytest.raises(InputError, match=rf"t\.txt: .*{remedy}"):
        read_spectrum(saved(tmp_path, *columns, header=header))
    assert read_spectrum(saved(tmp_path, *columns, header=header, **keys)) == pytest.approx(CL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table of numbers"),
        ("2 1200\n3 oops\n4 1000", "line 2: 'oops'"),
        ("2 1200\n3\n4 1000", "line 2 has 1 cells"),
        ("2 1200\n2 1100\n4 1000", "repeated"),
        ("2 1200\n3 nan\n4 1000", "ℓ = 3"),
        ("2;1,200\n3;1,100\n4;1,000", "thousands separator"),
    ],
)
def test_a_broken_table_names_the_line(tmp_path, text, message):
    (tmp_path / "t.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_spectrum(table(tmp_path / "t.txt"))


def test_beams(tmp_path):
    assert read_beam(saved(tmp_path, BEAM)) == pytest.approx(BEAM)
    assert read_beam(saved(tmp_path, ELL[2:], BEAM[2:], 0 * BEAM[2:]))[2:] == pytest.approx(
        BEAM[2:]
    )
    with pytest.raises(InputError, match="lmin"):
        read_beam(saved(tmp_path, BEAM[2:]))
    with pytest.raises(InputError, match="near 1"):
        read_beam(saved(tmp_path, ELL, 100 * BEAM))
    hp.write_cl(tmp_path / "b.fits", BEAM)
    for beam in (tmp_path / "b.fits", BEAM):
        values = skies.observed(skies.sky_alm(80, 0), 32, 60)
        assert skies.pulls(skies.run(map=values, beam=beam), skies.run(map=values, beam=60)) < 1e-3


def test_tables_shorter_than_the_bands_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"t\.txt ends at ℓ = 39.*set lmax = 39"):
        skies.run(nside=32, beam=saved(tmp_path, ELL[:40], BEAM[:40]))
    with pytest.raises(InputError, match=r"t\.txt ends, or turns negative, before ℓ = 40"):
        skies.run(settings=dict(spectrum=saved(tmp_path, ELL[:40], DL[:40])), nside=32)


def fits_file(path, *tables):
    """Each table is its columns, then its cards."""
    hdus = [fits.PrimaryHDU()]
    for columns, cards in tables:
        hdus.append(
            fits.BinTableHDU.from_columns(
                [fits.Column(k, "D", array=v) for k, v in columns.items()]
            )
        )
        hdus[-1].header.update(cards)
    fits.HDUList(hdus).writeto(path, overwrite=True)
    return path


@pytest.mark.parametrize(
    "name", ["B_l^2", "bl**2", "B_ell^2", "b_l²", "BL2", "beam_squared", "|B_l|^2"]
)
def test_a_beam_that_says_it_is_squared(tmp_path, name):
    beam, warning = read(
        beams.read_beam, saved(tmp_path, ELL, BEAM**2, header=f"ell {name}").file.path
    )
    assert beam == pytest.approx(BEAM) and warning == ""


def test_squared_by_layout_and_by_key(tmp_path):
    planck = fits_file(tmp_path / "wl.fits", ({"TT_2_TT": BEAM**2, "TT_2_EE": 0 * BEAM}, {}))
    assert read(beams.read_beam, planck) == (pytest.approx(BEAM), "")
    assert read_beam(saved(tmp_path, ELL, BEAM**2, squared=True)) == pytest.approx(BEAM)
    heading = (
        "Beam Transfer Function (amplitude)\nColumn 1 = l\nColumn 2 = b_l\nThe window is b_l^2"
    )
    path = saved(tmp_path, ELL, BEAM, 0.01 + 0 * BEAM, header=heading).file.path
    assert read(beams.read_beam, path) == (pytest.approx(BEAM), "")
    assert "Remove the key" in read(beams.read_beam, path, squared=True)[1]


def test_several_that_could_be_meant_are_refused_with_the_key(tmp_path):
    channels = [
        ({"NOMINAL": b}, {"EXTNAME": name}) for name, b in (("F100", BEAM**2), ("F143", BEAM))
    ]
    path = fits_file(tmp_path / "rimo.fits", *channels)
    with pytest.raises(InputError, match=r"F100.*F143.*'hdu'"):
        read(beams.read_beam, path)
    for hdu in ("f143", 2):
        assert read(beams.read_beam, path, hdu=hdu) == (pytest.approx(BEAM), "")
    with pytest.raises(InputError, match=r"no extension 'F217'.*1 \(F100\), 2 \(F143\)"):
        read(beams.read_beam, path, hdu="F217")
    for path in (
        saved(tmp_path, ELL, BEAM**2, BEAM, header="ell f100 f143").file.path,
        fits_file(tmp_path / "b.fits", ({"F100": BEAM**2, "F143": BEAM}, {})),
    ):
        with pytest.raises(InputError, match=r"(?i)f100, f143.*'column'"):
            read(beams.read_beam, path)
        assert read(beams.read_beam, path, column="f143") == (pytest.approx(BEAM), "")


def test_the_size_limit_is_for_the_table_that_is_read(tmp_path, monkeypatch):
    maps = {"I_STOKES": np.zeros(12 * 32**2)}, dict(NSIDE=32, ORDERING="RING")
    path = fits_file(tmp_path / "smica.fits", maps, ({"INT_BEAM": BEAM, "POL_BEAM": BEAM**2}, {}))
    monkeypatch.setattr(limits, "TEXT_BYTES", 10_000)
    assert read(beams.read_beam, path) == (pytest.approx(BEAM), "")
    monkeypatch.setattr(limits, "TEXT_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read(beams.read_beam, path)


def test_binned_and_late_tables_say_how_they_were_filled_in(tmp_path):
    centres = np.arange(20.5, 101, 10)
    gaussian = np.exp(np.log(BEAM[100]) * centres * (centres + 1) / 10100)
    beam, warning = read(beams.read_beam, saved(tmp_path, centres, gaussian).file.path)
    assert beam == pytest.approx(BEAM) and re.search(
        "starts at ℓ = 20.5.*Gaussian.*10 multipoles apart", warning
    )
    edges = centres - 4.5, centres + 4.5
    spectrum, warning = read(
        spectra.read_spectrum,
        saved(tmp_path, centres, *edges, np.interp(centres, ELL, DL)).file.path,
    )
    assert spectrum[2:] == pytest.approx(CL[2:], rel=0.15) and "shape of Planck's" in warning
    assert spectrum[21:100] == pytest.approx(CL[21:100], rel=0.005)


def test_a_dimensionless_spectrum(tmp_path):
    scaled = DL[2:] / 2.7255e6**2
    heading = "dimensionless total [l(l+1)/2pi] C_l's\n1:l 2:EE 3:TT"
    assert read_spectrum(
        saved(tmp_path, ELL[2:], scaled / 99, scaled, header=heading)
    ) == pytest.approx(CL)
    with pytest.raises(
        InputError, match=r'"K" it is 0.13 times the CMB.*"dimensionless" it is 1 times'
    ):
        read_spectrum(saved(tmp_path, ELL[2:], scaled))
    assert read_spectrum(saved(tmp_path, ELL[2:], scaled, unit="dimensionless")) == pytest.approx(
        CL
    )


def test_the_tables_of_class_planck_and_healpix(shared):
    planck, folder = theory("planck2018"), shared / "tables"
    for name, tolerance in (
        ("explanatory00_cl_lensed.dat", 0.03),
        ("COM_PowerSpect_CMB-base-plikHM-TTTEEE-lowl-lowE-lensing-minimum-theory_R3.01.txt", 0.01),
    ):
        spectrum, warning = read(spectra.read_spectrum, folder / name)
        assert spectrum[30:2000] == pytest.approx(planck[30:2000], rel=tolerance) and warning == ""
    binned, warning = read(spectra.read_spectrum, folder / "COM_PowerSpect_CMB-TT-binned_R3.01.txt")
    assert (
        np.median(binned[2:2000] / planck[2:2000]) == pytest.approx(1, abs=0.01)
        and "47.71" in warning
    )
    expected = 1e12 * fits.getdata(folder / "cxx_cl.fits").field(0)
    assert read(spectra.read_spectrum, folder / "cxx_cl.fits") == (
        pytest.approx(expected, rel=1e-6),
        "",
    )
