"""The library term: popfit's own table, or one from the user's fits with a second library."""

import csv
from importlib import resources

import numpy as np
import xarray as xr

from popfit.calibration.intervals import Names
from popfit.calibration.library_term import Difference, LibraryTerm, library_term, measure_difference
from popfit.errors import PopfitError
from popfit.models.settings import FitSettings
from popfit.options import Location
from popfit.readers.libraries import DEFAULT, LibraryRef
from popfit.schema.fits import PROPERTIES
from popfit.stores.surveys import open_fits

# By whether the model has a history prior. benchmarks/systematics.py writes the second; runs of 0.2.0
# need the first as it is.
TABLES = {False: "library_differences.csv", True: "library_differences_with_prior.csv"}
_FEWEST_SPECTRA = 15


def shipped_differences(has_prior: bool = False) -> dict[str, Difference]:
    """Each library less the default."""
    rows = list(
        csv.DictReader(
            resources.files("popfit.calibration").joinpath(TABLES[has_prior]).read_text().splitlines()
        )
    )

    def numbers(library: str, statistic: str) -> np.ndarray:
        own = (row for row in rows if (row["library"], row["statistic"]) == (library, statistic))
        return np.array([[float(row[name]) for name in PROPERTIES] for row in own])

    names = dict.fromkeys(row["library"] for row in rows)
    return {name: Difference(numbers(name, "median"), numbers(name, "scatter")) for name in names}


def _own_difference(fits: xr.Dataset, location: Location) -> Difference:
    other = open_fits(location, lazy=False)
    if other.attrs["library_checksum"] == fits.attrs["library_checksum"]:
        raise PopfitError(f"{location}: was fitted with the same library; --library-term needs another")
    method = next((m for m in fits["method"].values.tolist() if m in other["method"].values.tolist()), None)
    names = [one["name"].values.ravel().astype(object) for one in (fits, other)]
    _, ours, theirs = np.intersect1d(names[0], names[1], return_indices=True)
    values = [
        {name: one[name].sel({"method": method}).values.ravel()[rows] for name in PROPERTIES}
        for one, rows in ((fits, ours), (other, theirs))
        if method
    ]
    if not values or np.isfinite(values[0]["a_v"] + values[1]["a_v"]).sum() < _FEWEST_SPECTRA:
        raise PopfitError(
            f"{location}: needs at least {_FEWEST_SPECTRA} of these spectra, fitted by the same method"
        )
    return measure_difference(*values)


def find_library_term(
    choice: Location | None, library: LibraryRef, settings: FitSettings, fits: xr.Dataset | None
) -> LibraryTerm:
    """Find the term for a model. ``choice`` is --library-term."""
    if choice is None or fits is None:
        differences = shipped_differences(settings.history_prior is not None)
        term = library_term(differences.values(), library.path == DEFAULT)
    else:
        term = library_term([_own_difference(fits, choice)])
    return term.for_any_galaxy(Names.of(settings).properties) if settings.is_for_any_galaxy else term
