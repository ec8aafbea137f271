"""How bad a calibration's mocks are made, so that they are as bad as real spectra."""

from dataclasses import dataclass

from popfit.support.options.checks import number
from popfit.support.options.declare import HelpSection

SYSTEMATICS = HelpSection("Systematics (with --systematics real)")


@dataclass(frozen=True)
class Systematics:
    """docs/errors.md gives the source of each default."""

    flux_scale: float = SYSTEMATICS.option(0.07, "The rms error of the flux's scale (0.07).", number(0, 0.5))
    flux_tilt: float = SYSTEMATICS.option(
        0.04, "The rms error of the flux's tilt along the spectrum (0.04).", number(0, 0.5)
    )
    flux_ripple: float = SYSTEMATICS.option(0.015, "The rms of ripples in the flux (0.015).", number(0, 0.5))
    dust_spread: float = SYSTEMATICS.option(
        0.25, "Scatter of n about 1, for dust that goes as λ^-n (0.25).", number(0, 1)
    )
    line_strength: float = SYSTEMATICS.option(
        1.0, "Factor on the emission lines of the young stars (1).", number(0, 100)
    )
    other_histories: float = SYSTEMATICS.option(
        0.5, "The share of mocks whose histories are unlike the atlas's (0.5).", number(0, 1)
    )
