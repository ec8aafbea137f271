"""Magnitudes are read in the system and through the curve that their name means."""

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from sedpy.observate import Filter as SedpyFilter
from speclite.filters import load_filter

import popfit
from helpers import FEW, write_text
from layouts import ERROR, FLUX, WAVE, image, read_galaxy, table, write_fits
from popfit.errors import PopfitError
from popfit.readers.catalogue import read_catalogue
from popfit.readers.filters import FiltersRef
from popfit.readers.spectra.dataset import dataset_contents
from popfit.readers.spectra.legacy_surveys import is_northern
from popfit.stores.root import annotate

MAGGIES = 1e-8  # of magnitude 20
SOUTH, NORTH = "decam_g decam_r decam_z", "bass_g bass_r mzls_z"


def near(value, rel=1e-6):
    if isinstance(value, tuple):
        return tuple(near(one, rel) if isinstance(one, float) else one for one in value)
    return pytest.approx(value, rel=rel, abs=0)


@pytest.fixture
def read(tmp_path):
    def read(names, cells=None):
        cells = cells or ",".join(["20"] * len(names.split(",")))
        (tmp_path / "c.csv").write_text(f"path,{names}\na.fits,{cells}")
        [entry] = read_catalogue(tmp_path / "c.csv")
        assert entry.problem is None
        return {one.band: one[1:] for one in entry.photometry}

    return read


@pytest.mark.parametrize("spelling", ["{}mag", "mag_{}_vega", "{}MAG", "{}", "mag_bessell_{}_vega"])
def test_ubvri_are_bessells_curves_in_the_vega_system(read, spelling):
    found = read(",".join(map(spelling.format, "UBVRI")))
    curves = FiltersRef.find(found, None).load()
    for letter, (band, (flux, _)) in zip("UBVRI", found.items(), strict=True):
        other = SedpyFilter(f"bessell_{letter}")  # which integrates Vega's spectrum
        assert curves[band].pivot == near(other.wave_pivot, 0.01)
        assert -2.5 * np.log10(flux) == pytest.approx(20 - other.ab_to_vega, abs=0.03)


@pytest.mark.parametrize(
    ("names", "magnitudes"),
    [
        ("Rmag", {"cousins_r": 20.21}),
        ("Icmag", {"cousins_i": 20.45}),
        ("Rmag,rmag", {"cousins_r": 20.21, "r": 20}),
        ("Vmag,rmag,imag", {"v": 20.02, "r": 20, "i": 20}),
        ("vmag,rmag", {"v": 20.02, "cousins_r": 20.21}),
        ("mag_R_vega,mag_r_vega", {"cousins_r": 20.21, "r": 20.16}),
        ("mag_R_ab,Imag [ABmag]", {"cousins_r": 20, "cousins_i": 20}),
        ("mag_v,mag_r", {"v": 20, "r": 20}),
        ("mag_G,mag_R", {"g": 20, "r": 20}),
        ("MAG_R,MAG_I", {"r": 20, "i": 20}),
        ("VMAG,GMAG,RMAG", {"v": 20.02, "g": 20, "r": 20}),
        ("Gmag,Rmag,Imag", {"g": 20, "r": 20, "i": 20}),
        ("L,B,G,R", {"g": 20, "r": 20}),
        ("g_cModelMag,r_cmodel_mag", {"lsst2023_g": 20, "hsc2017_r": 20}),
    ],
)
def test_case_and_company_tell_the_band(read, names, magnitudes):
    found = {band: -2.5 * np.log10(flux) for band, (flux, _) in read(names).items()}
    assert found == pytest.approx(magnitudes)


def test_two_bands_that_differ_in_case_keep_their_errors(tmp_path):
    columns = {"path": ["a"], "e_rmag": [0.1], "Rmag": [20.0], "e_Rmag": [0.2], "rmag": [20.0]}
    Table(columns | {"l_rmag": [" "], "l_umag": [">"], "umag": [20.0]}).write(tmp_path / "c.fits")
    [(cousins, sdss, limit)] = (entry.photometry for entry in read_catalogue(tmp_path / "c.fits"))
    assert [1.0857 * one.error / one.flux for one in (cousins, sdss)] == near([0.2, 0.1], 1e-4)
    assert limit == ("u", 0, near(MAGGIES / 3))


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("mag_R", "mag_R_vega"),
        ("RMAG", "mag_R_vega"),
        ("mag_I", "mag_i"),
        ("Gmag", "mag_gaiadr3_g"),
        ("Zmag", "mag_vista_z"),
    ],
)
def test_a_doubtful_name_is_refused_with_a_spelling_that_works(read, caplog, name, advice):
    assert read(name) == {}
    assert advice in caplog.text
    assert len(FiltersRef.find(read(advice), None).bands) == 1


@pytest.mark.parametrize(
    ("more", "cells", "bands"),
    [
        ("PHOTSYS,ra,dec", "N,180,10", NORTH),
        ("photsys,ra,dec", "S,180,50", SOUTH),
        ("RELEASE", "9011", NORTH),
        ("RELEASE", "10000", SOUTH),
        ("ra,dec", "180,50", NORTH),
        ("ra,dec", "0,33", SOUTH),
        ("ra,dec", ",", SOUTH),
    ],
)
def test_the_legacy_surveys_have_two_sets_of_curves(read, caplog, more, cells, bands):
    found = read(f"FLUX_G,FLUX_R,FLUX_Z,{more}", f"10,10,10,{cells}")
    assert found == dict.fromkeys(bands.split(), (near(MAGGIES), None))
    assert ("PHOTSYS, RELEASE or position" in caplog.text) == (cells == ",")


@pytest.mark.parametrize(
    ("names", "bands"),
    [
        ("flux_g [nanomaggy],flux_ivar_g", "decam_g"),
        ("flux_g,flux_r,flux_z", SOUTH),
        ("FLUX_G [uJy]", "g"),
        ("flux_g [nmgy],flux_g_error", "g"),
        ("FLUX_U,FLUX_G", "u g"),
        ("cModelFlux_g,cModelFluxIvar_g", "g"),
        ("flux_sdss_g [nmgy]", "sdss_g"),
        ("flux_R [uJy]", "cousins_r"),
    ],
)
def test_whose_fluxes_they_are(read, names, bands):
    assert list(read(names)) == bands.split()


@given(st.floats(1, 359), st.floats(33, 89))
def test_the_north_ends_at_the_galactic_plane(ra, dec):
    latitude = SkyCoord(ra * u.deg, dec * u.deg).galactic.b.deg
    assert abs(latitude) < 0.01 or is_northern("", 0, (ra, dec)) == (latitude > 0)


@pytest.mark.parametrize(
    ("columns", "band"),
    [
        ({"PHOTSYS": ["N"]}, "bass_g"),
        ({"PHOTSYS": [""], "RELEASE": [9011]}, "bass_g"),
        ({"TARGET_RA": [180.0], "TARGET_DEC": [50.0]}, "bass_g"),
        ({"TARGET_RA": [180.0], "TARGET_DEC": [5.0]}, "decam_g"),
    ],
)
def test_desi_files_tell_north_from_south(tmp_path, columns, band):
    arrays = {"WAVELENGTH": WAVE, "FLUX": [FLUX], "IVAR": [ERROR**-2]}
    fibres = table({"TARGETID": [1], "FLUX_G": [10.0], "FLUX_IVAR_G": [4.0]} | columns, "FIBERMAP")
    path = write_fits(tmp_path / "coadd.fits", fibres, *(image(v, f"B_{n}") for n, v in arrays.items()))
    assert read_galaxy(path).photometry == ((band, near(MAGGIES), near(5e-10)),)


def test_a_dataset_tells_north_from_south():
    columns = {"FLUX_G": [10.0, 10.0], "PHOTSYS": ["N", "S"]}
    spectra = {"flux": (("n", "pixel"), [FLUX, FLUX]), "wavelength": ("pixel", WAVE)}
    contents = dataset_contents(xr.Dataset(spectra | {name: ("n", one) for name, one in columns.items()}))
    assert [raw.photometry[0].band for raw in contents.read(0, 2)] == ["bass_g", "decam_g"]
    assert {*contents.bands} == {"bass_g", "decam_g"}


def test_rubins_fluxes_are_nanojanskys(read):
    found = read("u_cModelFlux,u_cModelFluxErr,y_cModelFlux [uJy]", "36310,3631,36.31")
    assert found["lsst2023_u"] == near((MAGGIES, MAGGIES / 10), 1e-3)
    assert found["lsst2023_y"][0] == near(MAGGIES, 1e-3)


@pytest.mark.parametrize("nanomaggies", [-0.3, 0.05, 1, 300])
@pytest.mark.parametrize(("name", "softening"), [("modelMag{}_u", 0.14), ("PETROMAG{}_Z", 0.74)])
def test_sdss_magnitudes_are_asinh_ones(read, name, softening, nanomaggies):
    def magnitude(flux):
        return -2.5 / np.log(10) * (np.arcsinh(flux / (2 * softening)) + np.log(1e-9 * softening))

    error = magnitude(nanomaggies - 5e-4) - magnitude(nanomaggies + 5e-4)
    [found] = read(f"{name.format('')},{name.format('Err')}", f"{magnitude(nanomaggies)},{error}").values()
    assert found == near((1e-9 * nanomaggies, 1e-12), 1e-4)


def test_sdss_zero_flux_with_no_error_has_the_skys(read):
    flux, error = read("modelMag_u", "24.63")["u"]
    assert abs(flux) < 0.02 * error and error == near(1.4e-10)


@pytest.mark.parametrize(
    ("names", "cells", "expected"),
    [
        ("l_umag,umag", ">,20", (0, MAGGIES / 3)),
        ("l umag,umag", ">,20", (0, MAGGIES / 3)),
        ("l_umag,umag", ",20", (MAGGIES, None)),
        ("l_umag,umag", "<,20", None),
        ("l_flux_u,flux_u [nmgy]", "<,10", (0, MAGGIES / 3)),
        ("l_flux_u,flux_u [nmgy]", ">,10", None),
        ("flux_u [nmgy]", ">10", None),
        ("w2mpro,w2sigmpro", "16.661,", (0, MAGGIES / 2)),
        ("mag_w2_vega,e_W2mag", "16.661,null", (0, MAGGIES / 2)),
        ("j_m,j_msigcom", "19.09,", (0, MAGGIES / 2)),
        ("w2mpro", "16.661", (MAGGIES, None)),
        ("mag_w2,mag_w2_error", "20,", (MAGGIES, None)),
        ("mag_g,mag_g_limit", "20,24.5", (MAGGIES, None)),
        ("mag_g,mag_g_limit", ">20,24.5", (0, MAGGIES / 3)),
        ("mag_g,mag_g_limit", "20,20", (0, MAGGIES / 3)),
        ("mag_g,mag_g_limit", "99,20", (0, MAGGIES / 3)),
        ("mag_g,mag_g_limit", ",20", (0, MAGGIES / 3)),
        ("mag_g,mag_g_limit", "-99,20", None),
        ("mag_g,mag_g_limit", "20,99", (MAGGIES, None)),
        ("flux_g [nmgy],flux_g_limit", "10,0.3", (MAGGIES, None)),
        ("flux_g [nmgy],flux_g_limit [nmgy]", "10,1", (MAGGIES, None)),
        ("flux_g [nmgy],flux_g_limit", "10,1", (0, MAGGIES / 3)),
    ],
)
def test_limits_and_depths(read, names, cells, expected):
    assert list(read(names, cells).values()) == ([near(expected)] if expected else [])


def test_boss_has_errors_negative_fluxes_and_either_law_of_extinction(data, tmp_path):
    path = data / "spectra" / "spec-4444-55538-1000.fits"
    assert read_galaxy(path).ebv == pytest.approx(0.0367, abs=5e-5)
    with fits.open(path) as hdus:
        row = hdus[2].data
        row["EXTINCTION"][0] = 0.1 * np.array([5.155, 3.793, 2.751, 2.086, 1.479])
        row["CMODELFLUX"][0] = -1, 2, 3, 4, 5
        row["CMODELFLUX_IVAR"][0] = 4, 100, 0, 1, -9999
        hdus.writeto(tmp_path / "spec.fits")
    galaxy = read_galaxy(tmp_path / "spec.fits")
    assert galaxy.ebv == near(0.086)
    expected = ("u", -1e-9, 5e-10), ("g", 2e-9, 1e-10), ("i", 4e-9, 1e-9), ("z", 5e-9, None)
    assert list(galaxy.photometry) == [near(one) for one in expected]


def own_pivot(folder, name, *columns, header="", band=None):
    write_text(folder / f"{name}.txt", *columns, header=header)
    [curve] = FiltersRef.find([band or name], str(folder)).load().values()
    return curve.pivot


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("scale", "header"), [(1, ""), (1e-4, ""), (0.1, "nm"), (1, "centred on 1.2 um")])
@pytest.mark.parametrize("peak", [1, 100])
def test_a_curve_in_any_unit_and_order(tmp_path, order, scale, header, peak):
    curve = load_filter("twomass-J")
    columns = (scale * curve.wavelength, peak * curve.response)[::order]
    assert own_pivot(tmp_path, "mine", *columns, header=header) == near(12350, 0.01)


@pytest.mark.parametrize(
    ("name", "curve"),
    [
        ("mine", "sdss2010-g"),
        ("mine", "twomass-H"),
        ("ks", "twomass-Ks"),
        ("my_w2", "wise2010-W2"),
        ("f460m", "wise2010-W2"),
        ("f410m", "wise2010-W2"),
        ("wise1", "wise2010-W1"),
    ],
)
def test_a_curve_in_nm_that_does_not_say_so_is_refused(tmp_path, name, curve):
    curve = load_filter(curve)
    with pytest.raises(PopfitError, match=f"{name}.txt.*wavelength in nm"):
        own_pivot(tmp_path, name, curve.wavelength / 10, curve.response)


@pytest.mark.parametrize(("name", "header"), [("my_fuv", ""), ("mine", "wavelength in Angstrom")])
def test_an_ultraviolet_curve_is_known_by_its_name_or_unit(tmp_path, name, header):
    curve = load_filter("galex-fuv")
    assert own_pivot(tmp_path, name, curve.wavelength, curve.response, header=header) == near(1535, 0.01)


def test_a_curve_with_numbered_rows_is_refused(tmp_path):
    with pytest.raises(PopfitError, match="counts the rows"):
        own_pivot(tmp_path, "mine", [1, 2, 3], [5000, 5500, 6000], [0, 1, 0])


def test_ones_own_r_is_the_curve_of_rmag(tmp_path, read):
    (folder := tmp_path / "filters").mkdir()
    [band] = read("Rmag")
    assert own_pivot(folder, "R", [6900, 7000, 7100], [0, 1, 0], band=band) == near(7000, 1e-3)


def test_the_users_own_curve_settles_a_doubtful_name(mock, tmp_path):
    wavelength, flux, error = mock
    write_text(tmp_path / "a.txt", 1.1 * wavelength, 1e-16 * flux / flux.mean(), 1e-16 * error / flux.mean())
    (tmp_path / "list.csv").write_text("path,z,mag_R\na.txt,0.1,17.5\n")
    (tmp_path / "curves").mkdir()
    write_text(tmp_path / "curves" / "R.txt", [5800, 6000, 7000, 7200], [0, 1, 1, 0])
    fits = popfit.fit(tmp_path / "list.csv", methods="gaspex", filters=tmp_path / "curves", **FEW)
    assert fits["band_flux_r"].item() == pytest.approx(10 ** (-0.4 * (17.5 - 23.9)), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "centre", "header", "scale"),
    [
        ("a", 1250, "wavelength_nm T, filter (A)", 10),
        ("b", 6560, "H-alpha filter, FWHM 10 nm", 1),
        ("c", 620, "SDSS r 620 nm", 10),
        ("f275w", 2700, "", 1),
    ],
)
def test_a_remark_is_no_unit(tmp_path, name, centre, header, scale):
    write_text(tmp_path / f"{name}.txt", centre * np.r_[0.98:1.02:5j], [0, 1, 1, 1, 0], header=header)
    assert FiltersRef.find([name], str(tmp_path)).load()[name].pivot == pytest.approx(
        scale * centre, rel=0.01
    )


def test_a_model_magnitude_takes_sdss_short_name_for_its_error(read):
    assert (
        read("modelMag_u,err_u", "23,1")
        == read("modelMag_u,modelMagErr_u", "23,1")
        != read("modelMag_u", "23")
    )


def test_rows_that_an_older_release_read_otherwise_are_fitted_again(mock, tmp_path, caplog):
    wavelength, flux, error = mock
    write_text(tmp_path / "a.txt", 1.1 * wavelength, 1e-16 * flux / flux.mean(), 1e-16 * error / flux.mean())
    listing, store = tmp_path / "list.csv", tmp_path / "fits.zarr"
    listing.write_text("path,name,z,mag_r\na.txt,one,0.1,17\na.txt,two,0.1,18\n")
    popfit.fit(listing, store, methods="gaspex", **FEW)
    listing.write_text("path,name,z,mag_r\na.txt,one,0.1,17\na.txt,two,0.1,19\n")
    with pytest.raises(PopfitError, match="--update"):
        popfit.fit(listing, store, methods="gaspex", **FEW)
    annotate(str(store), popfit_version="0.3.0")
    with caplog.at_level("INFO", "popfit"):
        fits = popfit.fit(listing, store, methods="gaspex", **FEW)
    assert "1 spectra to fit, 1 kept" in caplog.text
    assert fits["band_flux_r"].values == pytest.approx(10 ** (-0.4 * (np.array([17, 19]) - 23.9)), rel=1e-3)
