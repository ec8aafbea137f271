"""Gas with libraries that borrow it, against the default library, for docs/libraries.md.

python benchmarks/borrowed_gas.py FOLDER [LIBRARY ...]

LIBRARY is a folder among the reference files, such as emiles-padova. All are run if none is named.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import popfit
from real_data import CATALOGUE, LIBRARIES, markdown, median_and_scatter, scatter, surveyed

TOLERANCE = 0.03  # dex, for the median and for the scatter of Hα
IN_DEX = ("flux_h_alpha", "flux_h_beta", "sfr_10", "mass_formed")


def fitted(folder: Path, library: Path | None) -> xr.Dataset:
    name = library.name if library else "default"
    return surveyed(folder / f"{name}-gas", CATALOGUE, library=library, nebular=True, calibration="none")


def modelled_h_alpha(fits: xr.Dataset) -> np.ndarray:
    """The dust-free Hα that is fitted with the stars. ``flux_h_alpha`` is measured afterwards."""
    return fits["nebular_lines"].isel(line=slice(2)).sum("line").values


def main(folder: Path, names: list[str]) -> bool:
    default = fitted(folder, None)
    forms_stars = default["bpt_class"].values == "star-forming"
    rows = []
    is_met = True
    for label, library in LIBRARIES.items():
        if names and library.name not in names:
            continue
        fits = fitted(folder, library)
        with np.errstate(divide="ignore", invalid="ignore"):
            offsets = {
                name: np.log10(fits[name].values / default[name].values)[forms_stars] for name in IN_DEX
            }
            offsets["dust-free"] = np.log10(modelled_h_alpha(fits) / modelled_h_alpha(default))[forms_stars]
        h_alpha = offsets["flux_h_alpha"]
        is_met &= max(abs(np.median(h_alpha)), scatter(h_alpha)) <= TOLERANCE
        rows.append(
            [
                label,
                *(median_and_scatter(offset, 3) for offset in offsets.values()),
                f"{np.nanmedian(fits['chi2'] / default['chi2']):.3f}",
                f"{popfit.trusted(fits).sum().item()} / {popfit.trusted(default).sum().item()}",
            ]
        )
    print(f"Each library less the default, in dex, for {forms_stars.sum()} star-forming galaxies.\n")
    headings = [
        "Library",
        *(f"`{name}`" for name in IN_DEX),
        "Dust-free Hα",
        "Ratio of χ², of all",
        "Trusted",
    ]
    print(markdown(headings, rows))
    return is_met


if __name__ == "__main__":
    sys.exit(0 if main(Path(sys.argv[1]), sys.argv[2:]) else 1)
