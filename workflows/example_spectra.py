"""Writes a few made-up galaxies as a telescope would see them, for make example.

python workflows/example_spectra.py FOLDER
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from astropy import units as u
from astropy.cosmology import Planck18
from astropy.table import Table
from scipy.stats import norm

import popfit

COUNT = 12
LINES = {
    4861.3: 0.27,
    4958.9: 0.05,
    5006.8: 0.15,
    6548.1: 0.1,
    6562.8: 1.0,
    6583.5: 0.3,
}  # in air, relative to Hα


def with_lines(galaxy: xr.Dataset) -> np.ndarray:
    """The bluer the galaxy, the stronger its lines."""
    wavelength, flux = galaxy["wavelength"].values, galaxy["flux"].values
    h_alpha = 30 * max(2.3 - float(galaxy["u_r"]), 0) * np.median(flux[np.abs(wavelength - 6563) < 100])
    for centre, share in LINES.items():
        flux = flux + h_alpha * share * norm.pdf(wavelength, centre, centre * 100 / 3e5)
    return flux


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        popfit.atlas(f"{scratch}/atlas.zarr", size=1000)
        mocks = popfit.mocks(
            f"{scratch}/atlas.zarr", f"{scratch}/mocks.zarr", galaxies=COUNT, realisations=1, snr=20
        )
        mocks = mocks.squeeze(["snr", "realisation"]).load()
    rng = np.random.default_rng(0)
    for number in range(COUNT):
        galaxy, redshift, log_mass = (
            mocks.isel(galaxy=number),
            rng.uniform(0.02, 0.1),
            rng.uniform(9.5, 11),
        )
        sphere = 4 * np.pi * Planck18.luminosity_distance(redshift) ** 2
        scale = (10**log_mass * u.solLum / u.AA / sphere / (1 + redshift)).to("erg / (s cm2 AA)")
        columns = {"wave_air": galaxy["wavelength"].values * (1 + redshift) * u.AA}
        columns |= {"flux": with_lines(galaxy) * scale, "error": galaxy["error"].values * scale}
        header = {"REDSHIFT": redshift, "MW_EBV": 0.0, "SPEC_RES": 2000, "TRUEMASS": log_mass}
        Table(columns, meta=header).write(folder / f"galaxy{number:02d}.fits", overwrite=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
