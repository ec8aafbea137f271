"""The library term: popfit's own table, or one from the user's fits with a second library."""

import csv
import logging
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr

from popfit.calibration.intervals import Names
from popfit.calibration.library_term import Difference, LibraryTerm, library_term, measure_difference
from popfit.errors import PopfitError
from popfit.models.settings import FitSettings
from popfit.readers.libraries import DEFAULT, LibraryRef
from popfit.schema.fits import PROPERTIES
from popfit.stores.from_dataset import Source, dataset_of, name_of
from popfit.stores.settings import as_json, from_attrs
from popfit.support.options import Location, flag

log = logging.getLogger("popfit")

# By whether the model has a history prior. benchmarks/systematics.py writes the second; runs of 0.2.0
# need the first as it is.
TABLES = {False: "library_differences.csv", True: "library_differences_with_prior.csv"}
_FEWEST_SPECTRA = 15
# The runs need only share a method, a library has tracks of its own, and one of them may mask the gas.
_FREE_TO_DIFFER = ("methods", "metallicities", "nebular", "starlight_clip")
_ALIKE_IMFS = ("Kroupa", "Chabrier")  # whose masses differ by a few hundredths of a dex
_ASSUMED = ("redshift", "ebv", "distance")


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


def _imf_family(imf: str) -> str:
    return _ALIKE_IMFS[0] if imf.startswith(_ALIKE_IMFS) else imf


def open_second_run(source: Source, library: Mapping[str, Any], settings: FitSettings) -> xr.Dataset:
    """Open the run of --library-term, which may differ only in its library from ``library``'s own."""
    other = dataset_of(source, "fits", ("name", *PROPERTIES))
    location = name_of(source)
    if other.attrs["library_checksum"] == library["library_checksum"]:
        raise PopfitError(f"{location}: was fitted with the same library; --library-term needs another")
    imfs = other.attrs["imf"], library["imf"]
    if "unknown" not in imfs and _imf_family(imfs[0]) != _imf_family(imfs[1]):
        raise PopfitError(
            f"{location}: its library's IMF is {imfs[0]}, not {imfs[1]}, which would shift every mass; "
            "--library-term needs a library with the same IMF"
        )
    theirs, ours = as_json(from_attrs(FitSettings, other.attrs["settings"])), as_json(settings)
    if differing := [
        flag(name) for name in ours if name not in _FREE_TO_DIFFER and ours[name] != theirs[name]
    ]:
        raise PopfitError(
            f"{location}: was fitted with other settings ({', '.join(differing)}); --library-term needs "
            "the same command with only --library changed"
        )
    return other


def _warn_of_other_causes(location: Location, ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> None:
    """Name what differs along with the library, and so enters the term."""
    if ours["imf"] != theirs["imf"] or ours["imf"] == "unknown":
        log.warning(
            "%s: its IMF is %s and this run's is %s; the library term includes any difference in mass",
            location,
            theirs["imf"],
            ours["imf"],
        )
    if ours["settings"].get("nebular", False) != theirs["settings"].get("nebular", False):
        log.warning(
            "%s: only one of the two runs fits the gas, so the library term includes the effect of that; "
            "with --no-nebular in both it is the library's alone",
            location,
        )


def _own_difference(fits: xr.Dataset, source: Source) -> Difference:
    location = name_of(source)
    other = open_second_run(source, fits.attrs, from_attrs(FitSettings, fits.attrs["settings"]))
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
    for name in (name for name in _ASSUMED if name in fits and name in other):
        first, second = fits[name].values.ravel()[ours], other[name].values.ravel()[theirs]
        if (np.abs(first - second) > 1e-3 * np.abs(first)).any():  # false for a fit that failed
            raise PopfitError(
                f"{location}: gives some of these spectra another {name}; --library-term needs the same"
            )
    _warn_of_other_causes(location, fits.attrs, other.attrs)
    return measure_difference(*values)


def find_library_term(
    choice: Source | None, library: LibraryRef, settings: FitSettings, fits: xr.Dataset | None
) -> LibraryTerm:
    """Find the term for a model. ``choice`` is --library-term."""
    if choice is None or fits is None:
        differences = shipped_differences(settings.history_prior is not None)
        term = library_term(differences.values(), library.path == DEFAULT)
    else:
        term = library_term([_own_difference(fits, choice)])
    if settings.named_model.is_calibrated_on_atlas:
        return term
    return term.for_any_galaxy(Names.of(settings).properties)
