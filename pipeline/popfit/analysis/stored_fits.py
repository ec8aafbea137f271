"""A fit, made again from its row in a store."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from popfit.analysis.step import Analysis, Fit
from popfit.analysis.steps.error_bars import apply_calibration
from popfit.calibration.features import RECORDED
from popfit.models.cosmology import universe_age_yr
from popfit.models.model import Model
from popfit.models.parts import Setup
from popfit.numerics.arrays import Arrays
from popfit.schema import fits
from popfit.schema.flags import FLAGS, split_flags
from popfit.schema.methods import METHODS
from popfit.schema.photometry import JOINT_BANDS
from popfit.schema.quantity import OK, Findings, Quantity, names_of

# A part is in a spectrum's model if its set-up has a start for one of these. Otherwise they are stored as 0.
_SWITCHES = ("band_scale", "broad_sigma", "second_broad_sigma")


def restore_fit(analysis: Analysis, method: str, row: Mapping[Any, Any]) -> Fit:
    """``row`` holds the stored variables of one method on one spectrum."""
    is_capped = analysis.grid.settings.cap_age
    setup = Setup(
        analysis.grid,
        analysis.parts,
        fitted_range=(float(row["wavelength_min"]), float(row["wavelength_max"])),
        max_age=universe_age_yr(analysis.cosmology, float(row["redshift"])) if is_capped else math.inf,
        resolution_kms=float(row["resolution"]),
        starts={name: float(row[name]) for name in _SWITCHES if np.nan_to_num(row.get(name, 0.0))},
    )
    model = Model(setup, METHODS[method])
    flags = [FLAGS[flag] for flag in split_flags(str(np.asarray(row["flags"]).item())) if flag in FLAGS]
    left_out = str(np.asarray(row.get("bands_left_out", "")).item()).split("|")
    solution = model.restore(row)._replace(clipped_bands=tuple(entry.partition(":")[0] for entry in left_out))
    return Fit(model, solution, Findings(dict(row), flags))


def calibrated_quantities(analysis: Analysis) -> tuple[Quantity, ...]:
    """List what ``calibrate_rows`` yields."""
    return (fits.FLAGS_TEXT, *next(iter(analysis.calibrations.values())).quantities)


def needed_to_calibrate(analysis: Analysis) -> list[str]:
    of_parts = (
        quantity for part in analysis.parts for quantity in part.quantities if quantity != fits.MASS_BY_AGE
    )
    of_fit = (*fits.STATUS, *fits.GOODNESS, *fits.CLIPPING, *of_parts, fits.MASS_STELLAR_TOTAL)
    return [*names_of(of_fit), *RECORDED, *names_of(JOINT_BANDS)]


def calibrate_rows(analysis: Analysis, stored: Arrays) -> Arrays:
    """Give stored fits their error bars, without fitting again."""
    shape = stored["status"].shape
    arrays = {
        quantity.name: np.full(shape, "", object) if quantity.is_text else np.full(shape, np.nan)
        for quantity in calibrated_quantities(analysis)
    }
    arrays["flags"] = stored["flags"].astype(object)
    for at in map(tuple, np.argwhere((stored["status"] == OK) & (stored["n_components"] > 0))):
        row = {name: values[at[:-1] if name in RECORDED else at] for name, values in stored.items()}
        method = analysis.grid.settings.methods[at[-1]]
        findings = apply_calibration(analysis.calibrations[method], restore_fit(analysis, method, row))
        findings.values["flags"] = "|".join([*split_flags(row["flags"]), *findings.flags])
        for name, value in findings.values.items():
            arrays[name][at] = value
    return arrays
