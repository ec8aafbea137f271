"""Catalogues as people have them."""

import logging

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from popfit.readers.catalogue import read_catalogue
from popfit.readers.spectra.photometry import find_bands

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
        ("FLUX_G,FLUX_IVAR_G", f"10,{(1e9 * ERROR) ** -2}", "g"),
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


@given(st.lists(st.text("fluxmagerio_z1 [J]y", max_size=14), max_size=5))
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


def test_the_columns_are_named_once(tmp_path, caplog):
    columns = {"path": ["a", "b"], "z": [1, 2.0], "mass": [1, 2], "disperser": ["PRISM/CLEAR", ""]}
    Table(columns).write(tmp_path / "c.fits")
    with caplog.at_level(logging.INFO, "popfit"):
        found = read_catalogue(tmp_path / "c.fits")
    assert caplog.text.count("columns used: path, z, disperser; not used: mass") == 1
    assert [entry.disperser for entry in found] == ["prism", None]
