"""A fit, made again from its row in a store."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from popfit.analysis.old_rows import old_decisions, old_unused_bands, text_in
from popfit.analysis.step import Analysis, Fit
from popfit.analysis.steps.error_bars import apply_calibration
from popfit.calibration.features import RECORDED
from popfit.models.decisions import Decisions
from popfit.models.model import Model
from popfit.models.parts import Setup
from popfit.models.settings import FitSettings
from popfit.schema import fits
from popfit.schema.flags import FLAGS, split_flags
from popfit.schema.methods import METHODS
from popfit.schema.photometry import JOINT_BANDS, UNUSED_BANDS
from popfit.schema.quantity import OK, Findings, Quantity, names_of
from popfit.support.numerics.arrays import Arrays

_OF_GALAXY = (*RECORDED, fits.DECISIONS.name)


def stored_decisions(row: Mapping[Any, Any], settings: FitSettings, cosmology: str) -> Decisions:
    stored = text_in(row, fits.DECISIONS.name)
    return Decisions.from_json(stored) if stored else old_decisions(row, settings, cosmology)


def restore_fit(analysis: Analysis, method: str, row: Mapping[Any, Any]) -> Fit:
    """``row`` holds the stored variables of one method on one galaxy."""
    decisions = stored_decisions(row, analysis.grid.settings, analysis.cosmology)
    model = Model(Setup(analysis.grid, analysis.parts, decisions), METHODS[method])
    flags = [FLAGS[flag] for flag in split_flags(text_in(row, "flags")) if flag in FLAGS]
    unused = json.loads(stored) if (stored := text_in(row, UNUSED_BANDS.name)) else old_unused_bands(row)
    solution = model.restore(row)._replace(clipped_bands=tuple(unused))
    return Fit(model, solution, Findings(dict(row), flags))


def calibrated_quantities(analysis: Analysis) -> tuple[Quantity, ...]:
    """List what ``calibrate_rows`` yields."""
    return (fits.FLAGS_TEXT, *next(iter(analysis.calibrations.values())).quantities)


def needed_to_calibrate(analysis: Analysis) -> list[str]:
    of_parts = (
        quantity
        for part in analysis.parts
        for quantity in part.declared(analysis.most_spectra)
        if quantity != fits.MASS_BY_AGE
    )
    of_fit = (*fits.STATUS, *fits.GOODNESS, *fits.CLIPPING, *of_parts, fits.MASS_STELLAR_TOTAL)
    return list(dict.fromkeys([*names_of(of_fit), *_OF_GALAXY, *names_of(JOINT_BANDS)]))


def calibrate_rows(analysis: Analysis, stored: Arrays) -> Arrays:
    """Give stored fits their error bars, without fitting again."""
    shape = stored["status"].shape
    arrays = {
        quantity.name: np.full(shape, "", object) if quantity.is_text else np.full(shape, np.nan)
        for quantity in calibrated_quantities(analysis)
    }
    arrays["flags"] = stored["flags"].astype(object)
    for at in map(tuple, np.argwhere((stored["status"] == OK) & (stored["n_components"] > 0))):
        row = {name: values[at[:-1] if name in _OF_GALAXY else at] for name, values in stored.items()}
        method = analysis.grid.settings.methods[at[-1]]
        findings = apply_calibration(analysis.calibrations[method], restore_fit(analysis, method, row))
        findings.values["flags"] = "|".join([*split_flags(row["flags"]), *findings.flags])
        for name, value in findings.values.items():
            arrays[name][at] = value
    return arrays
