"""What the benchmarks on real spectra share: the reference files, and fits of them that are kept."""

import csv
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

import popfit

DATA = Path(os.environ.get("POPFIT_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
CATALOGUE = DATA / "sdss" / "catalogue.csv"
LIBRARIES = {
    "E-MILES Padova": DATA / "emiles-padova",
    "E-MILES BaSTI": DATA / "emiles-basti",
    "XSL": DATA / "xsl",
    "BC03 STELIB": DATA / "bc03-stelib",
}
COMMON_RANGE = (3750, 7300)  # that every library covers
LABELS = {
    "mass_formed": "mass",
    "log_age_mass": "age (mass)",
    "log_age_light": "age (light)",
    "log_z_mass": "Z (mass)",
    "log_z_light": "Z (light)",
    "a_v": "A_V",
}


def reference(folder: str) -> dict[str, dict[str, str]]:
    with (DATA / folder / "reference.csv").open(newline="") as stream:
        return {row["name"]: row for row in csv.DictReader(stream)}


@cache
def workers() -> Client:
    """One cluster for all the runs of a benchmark."""
    return Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0", set_as_default=False)


def surveyed(folder: Path, inputs: Any, **options: Any) -> xr.Dataset:
    """Run survey. A second run finds the folder done."""
    return (
        popfit.survey(inputs, folder, report=False, scheduler=workers(), **options).squeeze("method").load()
    )


def fitted(folder: Path, name: str, inputs: Any = CATALOGUE, **options: Any) -> xr.Dataset:
    """Give the raw values of survey's model."""
    usual = {"calibration": "none", "lines": False, "wavelength_range": COMMON_RANGE}
    return surveyed(folder / name, inputs, **usual | options)


def values(fits: xr.Dataset, name: str) -> np.ndarray:
    """Masses as logarithms."""
    return np.log10(fits[name].values) if name.startswith("mass") else fits[name].values


def scatter(differences: np.ndarray) -> float:
    return float(np.ptp(np.nanpercentile(differences, [16, 84])) / 2)


def median_and_scatter(differences: np.ndarray, digits: int = 2) -> str:
    return f"{np.nanmedian(differences):+.{digits}f} / {scatter(differences):.{digits}f}"


def repeats(names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the first and of the second observations of one position."""
    row = {str(name): index for index, name in enumerate(names)}
    pairs = [
        (row[one["repeat_of"]], row[name]) for name, one in reference("sdss").items() if one["repeat_of"]
    ]
    return np.array(pairs)[:, 0], np.array(pairs)[:, 1]


def markdown(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))
