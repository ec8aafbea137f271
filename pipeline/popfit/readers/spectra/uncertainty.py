"""From whatever a file holds for its uncertainties to standard deviations."""

import math
from typing import Any

import numpy as np

from popfit.analysis.noise import estimate_noise
from popfit.errors import SpectrumError
from popfit.readers.options import UNCERTAINTIES, Overrides
from popfit.readers.spectra.columns import floats
from popfit.readers.spectra.raw import RawSpectrum
from popfit.readers.spectra.units import is_flux_unit, parse_unit
from popfit.schema.flags import ERRORS_READ_AS, Flag
from popfit.support.numerics.arrays import Floats

_IMPLAUSIBLE = 1e4  # ratio between the errors and the scatter of the flux
ROOTS = {"error": 1, "variance": 0.5, "ivar": -0.5}


def as_error(values: Any, kind: str) -> Floats:
    """Convert errors, variances or inverse variances to standard deviations."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return values if kind == "error" else np.sqrt(values) if kind == "variance" else 1 / np.sqrt(values)


def _actual_kind(flux: Floats, uncertainty: Floats, stated: str) -> str:
    """Judge what kind of uncertainty an array holds, from the scatter of the flux.

    Pipelines put variances under the name ERR. That shows when the two are orders of magnitude apart.
    """
    usable = np.isfinite(flux) & np.isfinite(uncertainty) & (uncertainty > 0)
    scatter = np.median(estimate_noise(flux, usable))
    if not scatter > 0:
        return stated
    off = {
        kind: abs(math.log10(as_error(np.median(uncertainty[usable]), kind) / scatter))
        for kind in UNCERTAINTIES
    }
    if off[stated] < math.log10(_IMPLAUSIBLE):
        return stated
    if (likely := min(off, key=off.__getitem__)) and off[likely] < 1:
        return likely
    raise SpectrumError(
        f"its {stated} array disagrees with the scatter of its flux by a factor of 10^{off[stated]:.0f}; "
        "say what it holds with --uncertainty error, variance or ivar, "
        "or ignore it with --uncertainty estimate"
    )


def kind_by_unit(unit: Any) -> tuple[str, Any] | None:
    """Return the kind of uncertainty that has this unit, and the unit of its standard deviation."""
    if not unit or (parsed := parse_unit(unit) if isinstance(unit, str) else unit) is None:
        return None
    return next(((kind, parsed**root) for kind, root in ROOTS.items() if is_flux_unit(parsed**root)), None)


def standard_errors(
    raw: RawSpectrum, overrides: Overrides, flux: Floats, flags: list[Flag]
) -> tuple[Floats | None, Any, str]:
    """Return the errors, their unit unless it is the flux's, and what the file was taken to hold."""
    if raw.uncertainty is None or overrides.uncertainty == "estimate":
        return None, None, "estimate"
    values = floats(raw.uncertainty)
    held = overrides.uncertainty or raw.uncertainty_kind
    implied, unit = kind_by_unit(raw.uncertainty_unit) or (None, None)
    # A variance often carries the flux's unit by mistake, but an error never carries its square.
    if overrides.uncertainty is None and implied in ("variance", "ivar"):
        held = implied
    if raw.check_uncertainty and overrides.uncertainty is None:
        stated = held
        held = _actual_kind(flux, values, held)
        flags += [ERRORS_READ_AS[held]] if held != stated else []
    has_own = implied == held and raw.flux_unit and overrides.flux_unit is None and not raw.check_uncertainty
    return as_error(values, held), unit if has_own else None, held
