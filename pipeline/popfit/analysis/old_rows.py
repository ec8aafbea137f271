"""What was decided for a row of popfit 0.3.0 or earlier, which kept no record of it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from popfit.models.cosmology import universe_age_yr
from popfit.models.decisions import BandUse, Coverage, Decisions, Motion
from popfit.models.settings import FitSettings
from popfit.models.sources.gas import USUAL_GAS_MOTION
from popfit.schema.flags import BROAD_LINES, SIGMA_V_ASSUMED, split_flags


def text_in(row: Mapping[Any, Any], name: str) -> str:
    return str(np.asarray(row.get(name, "")).item())


def old_decisions(row: Mapping[Any, Any], settings: FitSettings, cosmology: str) -> Decisions:
    """Such a row had one spectrum, and stored 0 for the parameters of any part that it lacked."""

    def number(name: str) -> float:
        return float(np.nan_to_num(row.get(name, 0.0)))

    flags = split_flags(text_in(row, "flags"))
    gas = Motion(number("nebular_velocity"), number("nebular_variance"))
    return Decisions(
        redshift=number("redshift"),
        max_age=universe_age_yr(cosmology, number("redshift")) if settings.cap_age else math.inf,
        spectra=(Coverage(number("wavelength_min"), number("wavelength_max"), number("resolution")),),
        band_use=BandUse.JOINT if number("band_scale") else BandUse.UNFITTED,
        band_scale=number("band_scale"),
        gas_motion=gas if settings.nebular and gas != USUAL_GAS_MOTION else None,
        assumed_motion=Motion(number("velocity"), number("sigma_v") ** 2)
        if SIGMA_V_ASSUMED in flags
        else None,
        broad_widths=tuple(filter(None, map(number, ("broad_sigma", "second_broad_sigma")))),
        has_broad_lines=BROAD_LINES in flags,
    )


def old_unused_bands(row: Mapping[Any, Any]) -> list[str]:
    return [entry.partition(":")[0] for entry in text_in(row, "bands_left_out").split("|") if entry]
