"""Active nuclei and the moments of the stars' velocities, for docs/validation.md.

python benchmarks/nuclei.py FOLDER [mocks] [real] [moments]
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

from outside_mocks import STAR_FORMING, difference, from_spectra, held, truth_of
from popfit.figures.quoted import quoted
from real_data import DATA, fitted, markdown, median_and_scatter, reference, surveyed

OF_MOCKS = ("mass_formed", "log_age_mass", "agn_fraction", "fwhm_broad", "flux_h_alpha_broad", "flux_h_alpha")
MOMENTS = {"sigma_v": 1, "h3": 3, "h4": 3}  # digits


def is_found(fits: xr.Dataset) -> np.ndarray:
    return np.array(["broad_lines" in flags for flags in fits["flags"].values])


def mocks(folder: Path) -> str:
    fits = from_spectra(folder, "agn")
    truth = truth_of("agn")
    errors = {name: difference(fits[quoted(fits, name)].values, truth[name], name) for name in OF_MOCKS}
    errors["flux_h_alpha"] = errors["flux_h_alpha"][truth["sfr_100"] > STAR_FORMING * truth["mass_formed"]]
    rows = [
        [
            f"`{name}`",
            median_and_scatter(error),
            held(fits, name, truth[name]) if f"{name}_low68" in fits else "",
        ]
        for name, error in errors.items()
    ]
    table = markdown(["Quantity", "Quoted value less truth", "68% / 95% intervals hold"], rows)
    of_best = median_and_scatter(fits["agn_fraction"].values - truth["agn_fraction"])
    return (
        f"{table}\n\nThe nucleus is found in {is_found(fits).sum()} of the {fits['name'].size}. "
        "The best fit's own "
        f"`agn_fraction` is off by {of_best}, since its young stars take some of the nucleus's light."
    )


def real(folder: Path) -> str:
    fits = surveyed(folder / "real-agn", DATA / "agn" / "catalogue.csv")
    published = reference("agn")
    found = is_found(fits)
    epochs = fits.isel(spectrum=[bool(published[name]["repeat_of"]) for name in fits["name"].values])
    offsets = [
        f"{np.log10(flux / float(published[name]['broad_flux_h_alpha'])):+.2f}"
        for name, flux in zip(fits["name"].values, fits["flux_h_alpha_broad"].values, strict=True)
        if published[name]["broad_flux_h_alpha"]
    ]
    ends = np.log10([epochs[f"mass_formed_{end}"].values for end in ("low68", "high68")]).T
    return (
        f"popfit finds {found.sum()} of {found.size} real nuclei. For two of them, the flux of broad Hα "
        f"less that from the line fitter GELATO is {' and '.join(offsets)} dex. Six epochs of a quasar "
        "give its host these 68% intervals of log mass: "
        + ", ".join(f"{low:.1f}–{high:.1f}" for low, high in ends)
        + "."
    )


def moments(folder: Path) -> str:
    options = {"library": DATA / "emiles-padova", "moments": 4, "polynomial": 8, "history_prior": "none"}
    catalogue = DATA / "kinematics" / "catalogue.csv"
    fits = fitted(folder, "moments", catalogue, wavelength_range=(4800, 5500), nebular=False, **options)
    published = reference("kinematics")
    bins = fits.isel(spectrum=[name.startswith("muse") for name in fits["name"].values])
    row = [
        median_and_scatter(
            bins[name].values - [float(published[n][name]) for n in bins["name"].values], digits
        )
        for name, digits in MOMENTS.items()
    ]
    return markdown(["σ (km/s)", "h3", "h4"], [row])


PARTS = {part.__name__: part for part in (mocks, real, moments)}

if __name__ == "__main__":
    print(*(PARTS[name](Path(sys.argv[1])) for name in sys.argv[2:] or PARTS), sep="\n\n")
