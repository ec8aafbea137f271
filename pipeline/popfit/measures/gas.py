"""What the lines say of the gas: its dust, star formation, ionisation and oxygen."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from popfit.measures.line_results import LineFit, MeasuredLine
from popfit.measures.lines import DETECTED
from popfit.models.constants import SOLAR_LUMINOSITY_ERG_S
from popfit.models.dust import cardelli
from popfit.schema.flags import LOG_OH_EXTRAPOLATED, SFR_UPPER_LIMIT, Flag
from popfit.schema.lines import LINES

_CASE_B = 2.86
LOG_H_ALPHA_PER_SFR = 41.27  # erg/s per M☉/yr (Kennicutt & Evans 2012)
_RETIRED_EW = 3.0  # Å (Cid Fernandes et al. 2011)
_O3N2_RANGE = (-1.1, 1.7)  # over which Marino et al. (2013) calibrated it


def kauffmann(log_nii_ha: Any) -> Any:
    """log [O III]/Hβ below which stars alone ionise the gas (Kauffmann et al. 2003), up to 0.05."""
    return 0.61 / (log_nii_ha - 0.05) + 1.3


def kewley(log_nii_ha: Any) -> Any:
    """Above which they cannot (Kewley et al. 2001), up to 0.47."""
    return 0.61 / (log_nii_ha - 0.47) + 1.19


@cache
def _balmer_extinction() -> tuple[float, float]:
    """At Hα and Hβ, per magnitude of A_V."""
    alpha, beta = cardelli(np.array([LINES["h_alpha"], LINES["h_beta"]]))
    return alpha, beta


def _ionisation(found: Mapping[str, float], h_alpha_ew: float) -> tuple[dict[str, Any], list[Flag]]:
    if "h_alpha" in found and h_alpha_ew < _RETIRED_EW:
        return {"bpt_class": "retired"}, []
    if not {"h_alpha", "h_beta", "oiii_5007", "nii_6583"} <= found.keys():
        return {}, []
    x = math.log10(found["nii_6583"] / found["h_alpha"])
    y = math.log10(found["oiii_5007"] / found["h_beta"])
    if x < 0.05 and y < kauffmann(x):
        flags = [] if _O3N2_RANGE[0] <= y - x <= _O3N2_RANGE[1] else [LOG_OH_EXTRAPOLATED]
        return {"bpt_class": "star-forming", "log_oh": 8.533 - 0.214 * (y - x)}, flags
    return {"bpt_class": "composite" if x < 0.47 and y < kewley(x) else "agn"}, []


def gas_properties(
    fit: LineFit, lines: Mapping[str, MeasuredLine], has_luminosity: bool
) -> tuple[dict[str, Any], list[Flag]]:
    """Give those whose lines are detected, and flags. Fluxes are in L☉ if it ``has_luminosity``."""
    found = {name: flux for name, (flux, error, _) in lines.items() if flux >= DETECTED * error}
    values, flags = _ionisation(found, lines["h_alpha"].width)
    if found and fit.has_kinematics:
        values |= {
            "sigma_gas": fit.sigma,
            "velocity_gas": fit.velocity,
            "n_gas_components": fit.velocities.size,
        }
        values |= {"w80_oiii": fit.w80("oiii_5007")} if "oiii_5007" in found and fit.sigma >= 0 else {}
    if {"h_alpha", "h_beta"} <= found.keys():
        alpha, beta = _balmer_extinction()
        values["a_v_gas"] = max(
            2.5 * math.log10(found["h_alpha"] / found["h_beta"] / _CASE_B) / (beta - alpha), 0.0
        )
        if has_luminosity:
            luminosity = found["h_alpha"] * SOLAR_LUMINOSITY_ERG_S * 10 ** (0.4 * alpha * values["a_v_gas"])
            values["sfr"] = luminosity / 10**LOG_H_ALPHA_PER_SFR
            flags += [SFR_UPPER_LIMIT] if values.get("bpt_class") in ("agn", "retired") else []
    return values, flags
