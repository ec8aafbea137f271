"""Writes a made-up rotating galaxy as a MUSE-like cube.

python workflows/example_cube.py CUBE.fits [SIDE [PIXELS]]
"""

import sys
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.cosmology import Planck18
from astropy.io import fits
from scipy.ndimage import gaussian_filter1d
from scipy.stats import norm

import popfit

REDSHIFT, MASS, SIGMA_KMS, LIGHT_KMS = 0.02, 1e10, 100.0, 299_792.458
LINES = {4861.3: 0.3, 5006.8: 0.15, 6548.1: 0.1, 6562.8: 1.0, 6583.5: 0.3}  # relative to Hα
RINGS = 60
_STEP_KMS = 20.0


def true_maps(side: int) -> dict[str, np.ndarray]:
    """An inclined exponential disc, older and dustier at its centre. Its edge is at a radius of 1."""
    y, x = (np.indices((side, side)) - (side - 1) / 2) / (side / 2)
    radius = np.hypot(x, y / 0.8) + 1e-9
    mass = np.exp(-5 * radius)
    return {
        "mass_formed": MASS * mass / mass.sum(),
        "ring": (radius.clip(0, 1) * (RINGS - 1)).round().astype(int),
        "log_age_light": 9.9 - 0.7 * radius.clip(0, 1),
        "a_v": 0.9 - 0.8 * radius.clip(0, 1),
        "velocity": 300 * np.tanh(6 * radius) * x / radius,
    }


def ring_spectra(wavelength: np.ndarray) -> np.ndarray:
    """In L☉/Å for each solar mass formed, on a logarithmic grid. The dust is that of --dust cf00."""
    solar = popfit.library()["ssp_flux"].sel(metallicity=1.0)
    solar = solar.assign_coords(age=np.log10(solar["age"].clip(1)))
    radius = np.linspace(0, 1, RINGS)
    stars = solar.interp(age=9.9 - 0.7 * radius, wavelength=wavelength).values
    stars = gaussian_filter1d(stars, SIGMA_KMS / _STEP_KMS, axis=1)
    gas = sum(share * norm.pdf(wavelength, at, at * SIGMA_KMS / LIGHT_KMS) for at, share in LINES.items())
    spectra = stars + 40 * stars[:, [wavelength.searchsorted(6500)]] * gas
    return spectra * 10 ** (-0.4 * (0.9 - 0.8 * radius)[:, None] * (wavelength / 5500) ** -0.7)


def main(path: Path, side: int = 40, pixels: int = 2400, peak_snr: float = 40.0) -> dict[str, np.ndarray]:
    rest = 3700 * np.exp(np.arange(13_500) * _STEP_KMS / LIGHT_KMS)
    observed, truth, rings = 3950 + 1.25 * np.arange(pixels), true_maps(side), ring_spectra(rest)
    sphere = 4 * np.pi * Planck18.luminosity_distance(REDSHIFT) ** 2
    scale = (u.solLum / u.AA / sphere / (1 + REDSHIFT)).to_value("1e-20 erg / (s cm2 AA)")
    noise = scale * truth["mass_formed"].max() * np.median(rings[0]) / peak_snr
    cube, rng = np.empty((pixels, side, side), np.float32), np.random.default_rng(0)
    for y in range(side):
        row = [
            scale
            * mass
            * np.interp(observed / (1 + REDSHIFT) / (1 + velocity / LIGHT_KMS), rest, rings[ring])
            for mass, velocity, ring in zip(
                *(truth[name][y] for name in ("mass_formed", "velocity", "ring")), strict=True
            )
        ]
        cube[:, y] = (row + noise * rng.standard_normal((side, pixels))).T
    header = fits.Header({"BUNIT": "10**(-20)*erg/s/cm**2/Angstrom", "REDSHIFT": REDSHIFT, "MW_EBV": 0.0})
    axes = [
        ("RA---TAN", "deg", 150.1, side / 2, -0.2 / 3600),
        ("DEC--TAN", "deg", -22.8, side / 2, 0.2 / 3600),
    ]
    for n, values in enumerate([*axes, ("AWAV", "Angstrom", observed[0], 1, 1.25)], 1):
        header.update(
            zip((f"CTYPE{n}", f"CUNIT{n}", f"CRVAL{n}", f"CRPIX{n}", f"CD{n}_{n}"), values, strict=True)
        )
    variance = fits.ImageHDU(np.full(cube.shape, noise**2, np.float32), name="STAT")
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(cube, header, "DATA"), variance]).writeto(
        path, overwrite=True
    )
    return truth


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
