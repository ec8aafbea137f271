"""Catalogues as people have them."""

import csv
import io
import logging

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from popfit.readers.catalogue import read_catalogue
from popfit.readers.spectra.photometry import find_bands
from popfit.support.files.text import record_lines, split_cells

MAGGIES = 10 ** (-0.4 * 20)
ERROR = 0.1 * MAGGIES * 0.4 * np.log(10)


def entries(tmp_path, *lines):
    (tmp_path / "c.csv").write_text("\n".join(lines))
    return read_catalogue(tmp_path / "c.csv")


@pytest.mark.parametrize(
    ("names", "cells", "band"),
    [
        ("mag_g,mag_g_error", "20,0.1", "g"),
        ("modelMag_g,modelMagErr_g", "20,0.1", "g"),
        ("fiberMag_g,modelMag_g,petroMag_g,petroMagErr_g", "22,21,20,0.1", "g"),
        ("gmag,e_gmag", "20,0.1", "g"),
        ("g,g_err,r", "20,0.1,", "g"),
        ("FLUX_G,FLUX_IVAR_G", f"10,{(1e9 * ERROR) ** -2}", "decam_g"),
        ("flux_f435w [uJy],flux_f435w_error", f"36.31,{3631e6 * ERROR}", "f435w"),
        ("flux_f435w_uJy,flux_f435w_error_nJy", f"36.31,{3631e9 * ERROR}", "f435w"),
        ("mag_ks_vega,mag_ks_error", "18.15,0.1", "ks"),
        ("w1mpro,w1sigmpro", "17.301,0.1", "w1"),
    ],
)
def test_a_band_in_any_spelling(tmp_path, names, cells, band):
    [entry] = entries(tmp_path, f"path,{names}", f"a.fits,{cells}")
    [one] = entry.photometry
    assert (one.band, one.flux, one.error) == (band, pytest.approx(MAGGIES, 1e-3), pytest.approx(ERROR, 1e-3))


@pytest.mark.parametrize("cells", [">20,,", "20,-1,", "20,0.1,true"])
def test_a_limit_is_no_flux_with_an_error(tmp_path, cells):
    [entry] = entries(tmp_path, "path,mag_u,mag_u_error,mag_u_limit", f"a.fits,{cells}")
    assert entry.photometry == (("u", 0, pytest.approx(MAGGIES / 3)),)


@pytest.mark.parametrize("name", ["Jmag", "flux_f435w", "mag_f435w_vega"])
def test_an_ambiguous_band_gets_a_message(tmp_path, caplog, name):
    [entry] = entries(tmp_path, f"path,{name}", "a.fits,20")
    assert entry.photometry == ()
    assert name in caplog.text


@given(st.lists(st.text("fluxmagerio_z1 [J]yRBV", max_size=14), max_size=5))
def test_any_names_can_be_searched_for_bands(names):
    bands, _ = find_bands(names, [""] * len(names))
    assert len({band.value.band for band in bands}) == len(bands)


@pytest.mark.parametrize("units", [",,pc,mag", "-,-,pc,mag", "[string],[],[pc],[mag]", "# ,,pc,AB"])
def test_a_row_of_units(tmp_path, units):
    [entry] = entries(tmp_path, "file,z,D,mag_g", units, "a.fits,0.003,4e6,20")
    assert dict(entry.values) == pytest.approx({"redshift": 0.003, "distance": 4})


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_cell_that_is_no_number_fails_its_row_alone(tmp_path, order):
    rows = [("path", "redshift"), ("a.fits", "0.1"), ("b.fits", "#DIV/0!"), ("c.fits", "0.2")]
    found = entries(tmp_path, *(",".join(row[order]) for row in rows))
    assert [bool(entry.problem) for entry in found] == [False, True, False]
    assert "redshift" in found[1].problem and "#DIV/0!" in found[1].problem


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("order", [1, -1])
def test_a_quoted_line_break_is_a_blank(tmp_path, delimiter, order):
    rows = [("name", "path"), ('"NGC 1\r\n\r\n# ""A"""', "a.fits"), ('1"2', "b.fits")]
    found = entries(tmp_path, *(delimiter.join(row[::order]) for row in rows))
    assert [entry.name for entry in found] == ['NGC 1 # "A"', '1"2']
    assert [entry.path[-6:] for entry in found] == ["a.fits", "b.fits"]


def test_a_line_break_in_ecsv(tmp_path):
    Table({"name": ["NGC\n1", "b"], "path": ["a.fits", "b.fits"]}).write(tmp_path / "c.ecsv")
    assert [entry.name for entry in read_catalogue(tmp_path / "c.ecsv")] == ["NGC 1", "b"]


def test_a_stray_quote_swallows_no_rows(tmp_path):
    found = entries(tmp_path, "path,name", 'a.fits,"one', "b.fits,two", 'c.fits,"three"')
    assert [entry.name for entry in found] == ["one", "two", "three"]


@given(st.lists(st.lists(st.text('ab,"\n', max_size=6), min_size=2, max_size=2), max_size=4))
def test_rows_are_those_that_the_csv_module_wrote(rows):
    rows = [["x", *row] for row in rows]
    csv.writer(text := io.StringIO()).writerows(rows)
    found = [split_cells(line, ",") for _, line in record_lines(text.getvalue())]
    assert [[cell.split() for cell in row] for row in found] == [
        [cell.split() for cell in row] for row in rows
    ]


def test_other_columns_show_what_a_comma_means(tmp_path, caplog):
    [entry] = entries(tmp_path, "name;path;z;mag_g;mag_u", "1.5;a.fits;0,03;14,606;>20,000")
    assert entry.photometry[0].magnitude == pytest.approx(14.606)
    assert entry.photometry[1].error / MAGGIES == pytest.approx(1 / 3)
    for others in ("0.03;0,1", "1;1"):
        [entry] = entries(tmp_path, "path;z;ebv;mag_g", f"a.fits;{others};14,606")
        assert entry.photometry == ()
    assert caplog.text.count("cannot tell what the comma in '14,606' means") == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", ["1e308", "-1e308", "1e-320", "inf", "1e38"])
def test_extreme_values_are_no_fluxes_and_give_no_warning(tmp_path, value):
    names = "cz,distance [Gpc],mag_g,mag_g_limit,flux_r [Jy],flux_r_error,flux_i [Jy],flux_i_ivar,ra,dec"
    [entry] = entries(tmp_path, f"path,{names}", "a.fits" + f",{value}" * 10)
    assert entry.photometry == ()


def test_rows_of_release_0_3_keep_the_form_by_which_runs_know_them(tmp_path):
    [entry] = entries(tmp_path, "path,mag_g,mag_u,flux_r [mgy],flux_r_error", "a.fits,20,>20,-2,1")
    assert repr(entry.photometry) == (
        f"(BandFlux(band='g', flux={MAGGIES}, error=None), "
        f"BandFlux(band='u', flux=0.0, error={MAGGIES / 3}), "
        "BandFlux(band='r', flux=-2.0, error=1.0))"
    )


def test_the_columns_are_named_once(tmp_path, caplog):
    columns = {"path": ["a", "b"], "z": [1, 2.0], "mass": [1, 2], "disperser": ["PRISM/CLEAR", ""]}
    Table(columns).write(tmp_path / "c.fits")
    with caplog.at_level(logging.INFO, "popfit"):
        found = read_catalogue(tmp_path / "c.fits")
    assert caplog.text.count("columns used: path, z, disperser; not used: mass") == 1
    assert [entry.disperser for entry in found] == ["prism", None]
