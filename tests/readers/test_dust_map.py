"""--dust-map, on a made-up map whose value tells the position."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits

import popfit
from helpers import FEW, assert_one_line, write_text
from layouts import AXIS, FLUX, image, read_galaxy, write_fits

SIZE = 256


def made_up(longitude, latitude):
    return 0.3 + 0.2 * np.sin(latitude) + 0.05 * np.cos(latitude) * np.sin(longitude)


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    """In the Lambert projection of Schlegel et al. (1998), Appendix C."""
    folder = tmp_path_factory.mktemp("sfd")
    y, x = (np.indices((SIZE, SIZE)) - (SIZE - 1) / 2) / (SIZE / 2)
    for name, sign in (("ngp", 1), ("sgp", -1)):
        values = made_up(np.arctan2(-sign * y, x), sign * np.arcsin(1 - x**2 - y**2))
        keywords = {
            "CRPIX1": SIZE / 2 + 0.5,
            "CRPIX2": SIZE / 2 + 0.5,
            "LAM_SCAL": SIZE // 2,
            "LAM_NSGP": sign,
        }
        fits.writeto(folder / f"SFD_dust_4096_{name}.fits", values.astype("f4"), fits.Header(keywords))
    return folder


def expected(*position, **options):
    galactic = SkyCoord(*position, **{"unit": "deg"} | options).galactic
    return pytest.approx(0.86 * made_up(galactic.l.rad, galactic.b.rad), abs=2e-4)


def test_an_sdss_file_is_placed_by_its_fibre_and_not_its_plate(maps, data):
    path = data / "spectra" / "spec-0266-51602-0001.fits"
    result, row = popfit.fit(path, dust_map=maps, methods="gaspex", **FEW), fits.getdata(path, 2)
    assert (result["ra"].item(), result["dec"].item()) == (row["PLUG_RA"][0], row["PLUG_DEC"][0])
    assert result["ebv"].item() == expected(row["PLUG_RA"][0], row["PLUG_DEC"][0])


def test_a_catalogues_position_in_any_notation(maps, mock, tmp_path):
    write_text(tmp_path / "s.txt", *mock)
    (tmp_path / "list.csv").write_text(
        "path,RA,Dec,ebv\ns.txt,30.5,-40.25,1\ns.txt,12:30:00,-00:30:00,1\ns.txt,,,0.01"
    )
    result = popfit.fit(tmp_path / "list.csv", dust_map=maps, methods="gaspex", **FEW).squeeze("method")
    assert result["ebv"].values.tolist() == [expected(30.5, -40.25), expected(187.5, -0.5), 0.01]
    assert ["no_coordinates" in flags for flags in result["flags"].values] == [False, False, True]


@pytest.mark.parametrize(("keyword", "scale"), [("EBVGAL", 0.86), ("SFD_EBV", 0.86), ("MW_EBV", 1)])
def test_raw_sfd_values_are_scaled(tmp_path, keyword, scale):
    path = write_fits(tmp_path / "s.fits", image(FLUX, "SCI", **AXIS), **{keyword: 0.1})
    assert (read_galaxy(path).ebv, read_galaxy(path, ebv=0.1).ebv) == (pytest.approx(0.1 * scale), 0.1)


def test_a_folder_without_the_maps_gets_one_line(tmp_path, cli):
    assert_one_line(
        cli("fit", "s.txt", "-o", tmp_path / "f.zarr", "--dust-map", tmp_path), 1, "SFD_dust_4096_ngp.fits"
    )
