"""What a posterior adds to a fit."""

import math

from popfit.schema import fits
from popfit.schema.dust_emission import LOG_L_DUST
from popfit.schema.nucleus import AGN_FRACTION
from popfit.schema.photometry import ULTRAVIOLET
from popfit.schema.quantity import Quantity

DRAW_DIMS = ("method", "draw")
LOG_SSFR = Quantity(
    "log_ssfr", "log10 of sfr_100 over mass_stellar, per year", "dex", heading="log sSFR", has_error_bars=True
)
REDSHIFT_50 = Quantity(
    "redshift_50",
    "redshift at which half of the mass had formed; 1096 if that is before the Big Bang",
    limits=(0, math.inf),
    has_error_bars=True,
)
SFR_100_TOTAL = Quantity(
    "sfr_100_total",
    "the whole galaxy's sfr_100, from its magnitudes and any spectrum",
    "solMass/yr",
    scales_with="mass",
    kind="rate",
    heading="log SFR total",
    has_error_bars=True,
)
DERIVED = (LOG_SSFR, REDSHIFT_50, SFR_100_TOTAL)
# Those that have draws, in the order in which a table quotes them.
DRAWN = (
    fits.MASS_STELLAR_TOTAL,
    *fits.POPULATION,
    fits.A_V,
    fits.SIGMA_V,
    *fits.HISTORY,
    *DERIVED,
    *ULTRAVIOLET,
    LOG_L_DUST,
    AGN_FRACTION,
)

EFFECTIVE_DRAWS = Quantity(
    "effective_draws",
    "how many independent draws the posterior's draws are worth: the least over mass, age and A_V",
)
LIGHT_TO_TOTAL = Quantity(
    "light_to_total", "factor from the fitted light to the whole galaxy's; 1 unless photometry_use is total"
)
PARAMETER_DRAWS = Quantity(
    "parameter_draws",
    "the model's parameters in each draw, as popfit priors names them, and the library's shift",
    dtype="float32",
    dims=(*DRAW_DIMS, "parameter"),
)


def draws_of(quantity: Quantity) -> Quantity:
    return quantity.derived(
        "draws", f"draws from the posterior of {quantity.name}", dtype="float32", dims=DRAW_DIMS
    )
