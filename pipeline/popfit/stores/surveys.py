"""The folder of a survey, whose fits and error bars are stores of their own."""

import xarray as xr

from popfit.schema.error_bars import calibrated, error_parts
from popfit.schema.posterior import DRAWN, EFFECTIVE_DRAWS
from popfit.stores.root import COMPLETE, read_attrs
from popfit.stores.store import open_store
from popfit.support.files.locations import absolute
from popfit.support.options import Location

FITS = "fits.zarr"
CALIBRATION = "calibration.zarr"
INTERVALS = "intervals.zarr"
_OF_INTERVALS = ("calibration", "calibration_path")


def is_survey(location: Location) -> bool:
    url = absolute(location)
    return not read_attrs(url) and bool(read_attrs(f"{url}/{FITS}"))


def has_intervals(folder: str) -> bool:
    """Return whether a survey has finished intervals, of the fits beside them."""
    attrs = read_attrs(f"{folder}/{INTERVALS}")
    return attrs.get("state") == COMPLETE and attrs["fits_run"] == read_attrs(f"{folder}/{FITS}").get(
        "run_id"
    )


def _without_posterior(fits: xr.Dataset) -> xr.Dataset:
    """A calibration that was asked for later must not be quoted beside draws that say otherwise."""
    if not fits.attrs.get("posterior"):
        return fits
    summaries = (one.name for drawn in DRAWN for one in (*calibrated(drawn), *error_parts(drawn)))
    kept = fits.drop_dims(["draw", "parameter"]).drop_vars(
        [*summaries, EFFECTIVE_DRAWS.name], errors="ignore"
    )
    return kept.assign_attrs(
        posterior=None, variables=[name for name in fits.attrs["variables"] if name in kept]
    )


def open_survey(location: Location, *, unfinished: bool = False, lazy: bool = True) -> xr.Dataset:
    """Open a survey's fits, as they would be had they been made with the calibration."""
    folder = absolute(location)
    fits = open_store(f"{folder}/{FITS}", "fits", unfinished=unfinished, lazy=lazy)
    if not has_intervals(folder):
        return fits
    made = read_attrs(f"{folder}/{INTERVALS}")
    if made.get("of_posterior"):  # the fits hold the same
        return fits.assign_attrs({name: made[name] for name in _OF_INTERVALS})
    fits = _without_posterior(fits)
    intervals = open_store(f"{folder}/{INTERVALS}", lazy=lazy)
    added = [name for name in intervals.attrs["variables"] if name not in ("done", *intervals.coords)]
    merged = fits.assign({name: intervals[name].variable for name in added})
    merged.attrs |= {name: intervals.attrs[name] for name in _OF_INTERVALS}
    own = read_attrs(f"{folder}/{CALIBRATION}")
    if "reused" in own and own["fingerprint"] == intervals.attrs["calibration"]:
        merged.attrs["calibration_reused"] = own["reused"]
    merged.attrs["variables"] = list(dict.fromkeys([*fits.attrs["variables"], *added]))
    merged.encoding = fits.encoding
    return merged


def open_fits(location: Location, lazy: bool = True) -> xr.Dataset:
    """Open a store of fits, or a survey's."""
    return (
        open_survey(location, lazy=lazy) if is_survey(location) else open_store(location, "fits", lazy=lazy)
    )


def open_any(location: Location, unfinished: bool) -> xr.Dataset:
    """Open a store of any kind, or a survey's folder."""
    return (open_survey if is_survey(location) else open_store)(location, unfinished=unfinished)
