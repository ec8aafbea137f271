"""Total masses, against speclite's magnitudes of the same spectrum."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from speclite.filters import load_filters

import popfit
from helpers import FEW, assert_one_line, write_text

OPTIONS = {"methods": "gaspex", "flux_unit": "1e-21 erg/s/cm2/A", "ebv": 0.1, **FEW}


@pytest.fixture
def listed(mock, tmp_path):
    """Writes a catalogue of one spectrum, whose whole galaxy is brighter by the magnitudes given."""
    wavelength = mock[0] * 1.09
    write_text(tmp_path / "s.txt", wavelength, *mock[1:])
    flux = 1e-21 * mock[1] * u.erg / u.s / u.cm**2 / u.AA
    own = load_filters("sdss2010-g", "sdss2010-r", "sdss2010-i").get_ab_magnitudes(flux, wavelength * u.AA)[0]

    def write(*rows):
        cells = [[-99 if by is None else mag - by for mag, by in zip(own, row, strict=True)] for row in rows]
        lines = ["path,z,mag_g,mag_r,mag_i", *("s.txt,0.09," + ",".join(map(str, row)) for row in cells)]
        (tmp_path / "list.csv").write_text("\n".join(lines))
        return tmp_path / "list.csv"

    return write


def test_the_mass_is_scaled_by_light_and_colour(listed):
    rows = (2.5, 2.5, 2.5), (2.7, 2.6, 2.5), (None, 2.5, None), (None, None, None), (-1, -1, -1)
    result = popfit.fit(listed(*rows), **OPTIONS).squeeze("method")
    np.testing.assert_allclose(result["aperture_fraction"], [0.1, 0.1, 0.1, np.nan, 10**0.4], rtol=2e-3)
    gain = np.log10(result["mass_stellar_total"] / result["mass_stellar"])
    np.testing.assert_allclose(gain, [1, 1 - 0.7 * 0.2, 1, np.nan, -0.4], atol=2e-3)
    flags = result["flags"].values
    assert ["without_colour" in one for one in flags] == [False, False, True, False, False]
    assert ["exceeds_total" in one for one in flags] == [False] * 4 + [True]


def test_the_total_mass_from_johnson_cousins_or_rubins_bands(mock, tmp_path):
    wavelength = mock[0] * 1.09
    write_text(tmp_path / "s.txt", wavelength, *mock[1:])
    flux = 1e-21 * mock[1] * u.erg / u.s / u.cm**2 / u.AA
    curves = load_filters("bessell-B", "bessell-V", "bessell-R", "lsst2023-g", "lsst2023-i")
    padded = curves.pad_spectrum(flux, wavelength * u.AA, method="edge")
    b, v, r, g, i = np.array(list(curves.get_ab_magnitudes(*padded)[0])) - 2.5
    # In the Vega system, and with the whole galaxy bluer by 0.2.
    rows = f"{b + 0.09 - 0.2},{v - 0.02},{r - 0.21},,", f"{b + 0.09 - 0.2},{v - 0.02},,,", f",,,{g - 0.2},{i}"
    lines = ["path,z,Bmag,Vmag,Rmag,g_cModelMag,i_cModelMag", *(f"s.txt,0.09,{row}" for row in rows)]
    (tmp_path / "list.csv").write_text("\n".join(lines))
    result = popfit.fit(tmp_path / "list.csv", photometry="total", **OPTIONS).squeeze("method")
    np.testing.assert_allclose(result["aperture_fraction"], 0.1, rtol=0.01)
    gain = np.log10(result["mass_stellar_total"] / result["mass_stellar"])
    np.testing.assert_allclose(gain, 1 - 0.2 * np.array([0.683, 1.305, 0.70]), atol=0.01)


def test_the_summary_names_the_aperture_and_new_magnitudes_are_noticed(listed, tmp_path, cli):
    command = ["-o", tmp_path / "f.zarr", "--methods", "gaspex", "--flux-unit", OPTIONS["flux_unit"]]
    assert "within the spectrum's aperture" in cli("fit", listed((2, 2, 2)), *command)[1]
    assert_one_line(cli("fit", listed((3, 3, 3)), *command), 1, "magnitudes")


def test_desi_has_the_whole_galaxys_light_and_sdss_has_not(data):
    desi = data / "photometry" / "desi" / "coadd-4-80613-thru20210324.fits"
    sdss = data / "spectra" / "spec-0266-51602-0001.fits"
    result, target = popfit.fit([desi, sdss], methods="gaspex", **FEW), fits.getdata(desi, "FIBERMAP")[0]
    # Its spectra are calibrated as point sources, of which a fibre takes about 78%.
    expected = target["FIBERFLUX_R"] / target["FLUX_R"] / 0.78
    assert 0 < expected < 1.3
    np.testing.assert_allclose(result["aperture_fraction"], [expected, np.nan], rtol=0.4)
