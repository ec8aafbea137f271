"""Corrected values and intervals, from a calibration."""

import math

from popfit.analysis.step import Analysis, Fit, Step
from popfit.calibration.features import describe_fit
from popfit.calibration.intervals import Calibration
from popfit.schema.error_bars import calibrated, error_parts
from popfit.schema.flags import HIGH_CHI2, OUTSIDE_CALIBRATION
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import Findings, Quantity, names_of


def apply_calibration(calibration: Calibration, fit: Fit) -> Findings:
    """Give a fit its error bars, whether it is new or has been rebuilt from a store."""
    if not fit.model.setup.decisions.spectra:  # every mock of a calibration has one
        return Findings({"outside_calibration": "no spectrum"}, [OUTSIDE_CALIBRATION])
    features = describe_fit(fit.model, fit.solution, fit.row.values)
    unlike = calibration.outside(features)
    if HIGH_CHI2 in fit.row.flags:
        unlike.append("chi2")
    findings = Findings(calibration.intervals_of(features, fit.row.values, fit.model.setup))
    for quantity in (QUANTITIES[name] for name in fit.unmeasured.intersection(calibration.names.properties)):
        corrected, *ends = names_of((*calibrated(quantity), *error_parts(quantity)))
        findings.values |= dict.fromkeys(findings.values.keys() & ends, math.nan)
        findings.values[corrected] = (
            math.nan if quantity.name in fit.assumed else fit.row.values[quantity.name]
        )
    findings.values["outside_calibration"] = "|".join(unlike)
    findings.flag(OUTSIDE_CALIBRATION, unlike)
    return findings


class ErrorBars(Step):
    flags = (OUTSIDE_CALIBRATION,)

    @classmethod
    def is_on(cls, analysis: Analysis) -> bool:
        return bool(analysis.calibrations)

    @classmethod
    def declared(cls, analysis: Analysis) -> tuple[Quantity, ...]:
        return next(iter(analysis.calibrations.values())).quantities

    def measure_fit(self, fit: Fit) -> Findings:
        return apply_calibration(self.analysis.calibrations[fit.model.method.name], fit)
