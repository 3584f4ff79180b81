"""Spectra and beams in text and FITS."""

import healpy as hp
import numpy as np
import pytest
import skies
from hypothesis import given
from hypothesis import strategies as st

from nseapp import InputError
from nseapp.files.disk import locate
from nseapp.files.spectra import read_beam, read_spectrum, to_dl
from nseapp.settings import File, Table

ELL = np.arange(101)
CL = skies.SPECTRUM[ELL]
DL = to_dl(CL)
BEAM = hp.gauss_beam(np.radians(1), 100)


def table(path, **keys):
    return Table(locate(File(str(path))), **keys)


def saved(folder, *columns, header="", **keys):
    np.savetxt(folder / "t.txt", np.column_stack(columns), header=header, encoding="utf-8")
    return table(folder / "t.txt", **keys)


@given(
    start=st.sampled_from([0, 1, 2]), dl=st.booleans(), named=st.booleans(), reverse=st.booleans(),
    separator=st.sampled_from([" ", "   ", "\t", ",", ", ", ";"]), comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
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
