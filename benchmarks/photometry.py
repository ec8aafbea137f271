"""Tests joint fits of spectra and magnitudes, on mocks and on real galaxies, for docs/validation.md.

python benchmarks/photometry.py FOLDER [mocks] [atlas] [apertures]
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from outside_mocks import catalogue_without, difference, held, truth_of
from real_data import CATALOGUE, DATA, markdown, median_and_scatter, reference, surveyed, values

ATLAS = DATA / "photometry" / "brown" / "catalogue.csv"
BANDS = ("fuv", "nuv", "u", "g", "z", "j", "ks")
SALPETER_DEX = 0.24  # by which that IMF is heavier
FRACTIONS = (0, 0.05, 0.1, 0.2, 0.3)


def mocks(folder: Path) -> str:
    rows = []
    for kind in ("local", "distant"):
        fits = surveyed(
            folder / f"{kind}-joint", DATA / "outside-mocks" / kind / "catalogue.csv", systematics="none"
        )
        truth = truth_of(kind)
        # The mocks state the mass formed, so the fit's own ratio takes that to the mass that survives.
        truth["mass_stellar_total"] = (
            truth["mass_formed"] * (fits["mass_stellar_corrected"] / fits["mass_formed_corrected"]).values
        )
        names = ("mass_stellar_total", "log_age_mass", "log_z_mass", "a_v")
        errors = (difference(fits[f"{name}_corrected"].values, truth[name], name) for name in names)
        cells = (
            f"{median_and_scatter(error)} ({held(fits, name, truth[name])})"
            for name, error in zip(names, errors, strict=True)
        )
        rows.append([kind, *cells])
    return markdown(["Kind", "total stellar mass", "age (mass)", "Z (mass)", "A_V"], rows)


def residuals(fits: xr.Dataset, band: str) -> np.ndarray:
    return (fits[f"model_mag_{band}"] + 2.5 * np.log10(fits[f"band_flux_{band}"]) - 23.9).values


def atlas(folder: Path) -> str:
    options = {"lines": False, "fwhm": 8}
    runs = {
        "Spectrum alone": surveyed(folder / "atlas-total", ATLAS, photometry="total", **options),
        "Joint": surveyed(folder / "atlas-joint", ATLAS, **options),
    }
    published = np.array(
        [
            float(reference("photometry/brown")[name]["log_mass_aperture"] or "nan")
            for name in runs["Joint"]["name"].values
        ]
    )
    rows = [
        [
            title,
            *(median_and_scatter(residuals(fits, band)) for band in BANDS),
            median_and_scatter(values(fits, "mass_stellar_total_corrected") - published + SALPETER_DEX),
        ]
        for title, fits in runs.items()
    ]
    predicted = []
    for band in ("nuv", "ks"):
        blanked = catalogue_without(folder, ATLAS, f"mag_{band}", keeps_last_row=True)
        fits = surveyed(folder / f"atlas-without-{band}", blanked, **options)
        fits[f"band_flux_{band}"] = runs["Joint"][f"band_flux_{band}"]
        predicted.append((band, median_and_scatter(residuals(fits, band)[:-1])))
    rows.append(["Joint, that band left out", *(dict(predicted).get(band, "") for band in BANDS), ""])
    return markdown(["Fit", *BANDS, "Mass less CIGALE's"], rows)


def apertures(folder: Path) -> str:
    """Show how the colour of an SDSS fibre departs from its galaxy's, with its share of the light."""
    fits = surveyed(folder / "sdss-total", CATALOGUE, photometry="total", calibration="none", lines=False)
    redder = residuals(fits, "g") - residuals(fits, "i")
    groups = np.digitize(fits["aperture_fraction"].values, FRACTIONS) - 1
    rows = [
        [f"{low:g} to {high:g}", str((groups == n).sum()), median_and_scatter(redder[groups == n])]
        for n, (low, high) in enumerate(pairwise(FRACTIONS))
    ]
    return markdown(["Share of the light", "Spectra", "g−i, fibre less galaxy"], rows)


PARTS = {part.__name__: part for part in (mocks, atlas, apertures)}

if __name__ == "__main__":
    for name in sys.argv[2:] or PARTS:
        print(PARTS[name](Path(sys.argv[1])), end="\n\n")
