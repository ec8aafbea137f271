"""Corrected values and intervals, from a calibration."""

from popfit.analysis.step import Analysis, Fit, Step
from popfit.calibration.features import describe_fit
from popfit.calibration.intervals import Calibration
from popfit.schema.flags import HIGH_CHI2, OUTSIDE_CALIBRATION
from popfit.schema.quantity import Findings, Quantity


def apply_calibration(calibration: Calibration, fit: Fit) -> Findings:
    """Give a fit its error bars, whether it is new or has been rebuilt from a store."""
    features = describe_fit(fit.model, fit.solution, fit.row.values)
    unlike = calibration.outside(features)
    if HIGH_CHI2 in fit.row.flags:
        unlike.append("chi2")
    findings = Findings(calibration.intervals_of(features, fit.row.values, fit.model.setup))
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
