"""The set-ups of a run's spectra, for a calibration's mocks to take on."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from popfit.calibration.training import Instrument
from popfit.errors import PopfitError
from popfit.recovery.regroup import has_truth
from popfit.schema.flags import RESOLUTION_UNKNOWN


class SetUps(NamedTuple):
    instruments: list[Instrument]
    snr: tuple[float, float]  # a range of SNRr that holds the run's spectra
    spectra: tuple[int, ...]  # the flat position of each instrument's spectrum
    redshifts: tuple[float, ...] = ()  # of that spectrum
    snrs: tuple[float, ...] = ()


def observed_set_ups(fits: xr.Dataset, count: int) -> SetUps:
    """Pick spectra from all over a run's wavelength ranges."""
    fitted = np.isfinite(fits["chi2"].values).any(axis=-1)
    if not fitted.any():
        raise PopfitError(f"{fits.encoding['source']}: has no fit to take a set-up from")
    names = ("wavelength_min", "wavelength_max", "pixel_width", "resolution")
    rows = np.column_stack([fits[name].values[fitted] for name in names])
    unknown = np.strings.find(fits["flags"].values[fitted][:, 0], RESOLUTION_UNKNOWN) >= 0
    rows[has_truth(fits) | unknown, 3] = 0
    picks = np.lexsort(rows.T[::-1])[np.linspace(0, len(rows) - 1, count).round().astype(int)]
    # The run records the median S/N of all pixels, which is below that of the r band.
    low, high = np.percentile(fits["snr_pixel"].values[fitted], [0.5, 99.5])
    return SetUps(
        [Instrument(*row) for row in rows[picks].round(3).tolist()],
        (max(round(0.8 * low, 2), 1.0), max(round(2 * high, 2), 5.0)),
        tuple(np.flatnonzero(fitted)[picks].tolist()),
        *(tuple(fits[name].values[fitted][picks].round(5).tolist()) for name in ("redshift", "snr_pixel")),
    )
