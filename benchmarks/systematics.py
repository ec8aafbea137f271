"""Measures the library term of a calibration, and rewrites the table that popfit ships.

    python benchmarks/systematics.py FOLDER

FOLDER keeps the stores, so a second run continues the first.
"""

import csv
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits

import popfit
from popfit.calibration.intervals import KINDS
from popfit.calibration.library_term import measure_difference
from popfit.models.constants import FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from popfit.models.effects.polynomial import legendre_terms
from popfit.readers.libraries import LibraryRef
from popfit.readers.library_terms import TABLES
from popfit.schema.fits import PROPERTIES
from real_data import (
    COMMON_RANGE,
    DATA,
    LIBRARIES,
    fitted,
    reference,
)

RANGES = {"": COMMON_RANGE, "-whole": None}
TERM_MOCKS = 300
TEST_SEED = 1
TERM_SEED = 2


def flux_errors() -> None:
    """From the ratios of repeat observations, in 60 bands."""
    edges = np.linspace(3900, 9000, 61)
    found = []
    terms = np.vstack([np.ones(60), legendre_terms(edges[1:], 10)]).T
    for name, row in reference("sdss").items():
        if row["repeat_of"]:
            tables = [fits.getdata(DATA / "sdss" / "spectra" / one, 1) for one in (name, row["repeat_of"])]
            bands = [
                np.where(table["ivar"] > 0, np.digitize(10 ** table["loglam"], edges), 0) for table in tables
            ]
            levels = [
                [np.median(t["flux"][b == n]) if (b == n).any() else np.nan for n in range(1, 61)]
                for t, b in zip(tables, bands, strict=True)
            ]
            ratio = np.log(np.divide(*levels))
            found.append(np.linalg.lstsq(terms[np.isfinite(ratio)], ratio[np.isfinite(ratio)])[0])
    power = np.square(found).mean(axis=0) / 2
    scale, tilt, ripple = np.sqrt([*power[:2], power[2:].sum()])
    print(f"One observation's rms: scale {scale:.3f}, tilt {tilt:.3f}, ripple {ripple:.3f}")


def mocks_of(folder: Path, library: Path, count: int, seed: int) -> tuple[xr.Dataset, dict]:
    """With SDSS's colours, at SNRr 30: the truth, and the spectra as popfit.fit takes them."""
    stores = [folder / f"{library.name}-{kind}-{seed}.zarr" for kind in ("atlas", f"mocks{count}")]
    popfit.atlas(stores[0], size=3000, seed=seed, library=library)
    mocks = popfit.mocks(
        *stores, galaxies=count, realisations=1, snr=30, seed=seed, wavelength_range=(3750, 8800)
    )
    mocks = mocks.squeeze(["snr", "realisation"]).load()
    spectra = {name: mocks[name].values for name in ("wavelength", "flux", "error")}
    sigma = np.sqrt(LibraryRef.find(library).load().model_variance(spectra["wavelength"], 1.0))
    return mocks, spectra | {"fwhm": FWHM_PER_SIGMA * sigma * spectra["wavelength"] / SPEED_OF_LIGHT_KMS}


def term_sample(folder: Path, library: Path, fitted_with: Path | None) -> dict[str, np.ndarray]:
    """The real galaxies over two ranges, and mocks of that library for the kinds that SDSS has few of."""
    name = fitted_with.name if fitted_with else "default"
    model = {"library": fitted_with, "nebular": False}  # so that no library borrows stars
    runs = [
        fitted(folder, f"{name}-stars{end}", wavelength_range=ends, **model) for end, ends in RANGES.items()
    ]
    _, spectra = mocks_of(folder, library, TERM_MOCKS, TERM_SEED)
    runs.append(fitted(folder, f"{library.name}-term-{name}", spectra, wavelength_range=None, **model))
    return {key: np.concatenate([run[key].values for run in runs]) for key in PROPERTIES}


def write_term(folder: Path) -> None:
    rows = [["library", "statistic", "kind_log_age_light", "kind_log_z_light", *PROPERTIES]]
    for name, path in LIBRARIES.items():
        difference = measure_difference(term_sample(folder, path, None), term_sample(folder, path, path))
        for statistic, table in difference._asdict().items():
            rows += [
                [name, statistic, *kind, *(f"{v:z.3f}" for v in row)]
                for kind, row in zip(KINDS, table, strict=True)
            ]
    with (Path(popfit.__file__).parent / "calibration" / TABLES[True]).open("w", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows(rows)


def flawed_mocks(folder: Path, library: Path, count: int) -> tuple[xr.Dataset, dict]:
    """With a tilt and a sine ripple: errors of another form than the calibration's."""
    mocks, spectra = mocks_of(folder, library, count, TEST_SEED)
    wavelength = spectra["wavelength"]
    (scale, tilt, phase) = np.random.default_rng(1).standard_normal((3, count, 1))
    factor = np.exp(
        0.05 * scale + 0.05 * tilt * (wavelength - 6300) / 2500 + 0.02 * np.sin(wavelength / 240 + 9 * phase)
    )
    spectra |= {name: spectra[name] * factor for name in ("flux", "error")}
    return mocks, spectra


if __name__ == "__main__":
    flux_errors()
    write_term(Path(sys.argv[1]))
