"""The set-ups of a run's spectra, for a calibration's mocks to take on."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from popfit.calibration.training import Instrument
from popfit.errors import PopfitError
from popfit.measures.residuals import has_truth
from popfit.schema.flags import RESOLUTION_UNKNOWN
from popfit.support.numerics.arrays import Indices, Mask

_UNSTATED_ERROR = 0.05
_LEAST_ACTIVE_SHARE = 0.1


class SetUps(NamedTuple):
    instruments: list[Instrument]
    snr: tuple[float, float]  # a range of SNRr that holds the run's spectra
    spectra: tuple[int, ...]  # the flat position of each instrument's spectrum
    redshifts: tuple[float, ...] = ()  # of that spectrum
    snrs: tuple[float, ...] = ()
    bands: tuple[tuple[tuple[str, float], ...], ...] = ()
    nuclei: tuple[float, ...] = ()


def _bands(fits: xr.Dataset, positions: Indices) -> tuple[tuple[tuple[str, float], ...], ...]:
    """List the bands of each spectrum that was fitted jointly, with their relative errors."""
    if "filters" not in fits.attrs or "photometry_use" not in fits:
        return ()
    is_joint = fits["photometry_use"].values[..., 0].ravel()[positions] == "joint"
    errors = {}
    for band in fits.attrs["filters"]["bands"]:
        flux, error = (fits[f"band_flux_{band}{end}"].values.ravel()[positions] for end in ("", "_error"))
        relative = np.nan_to_num(error / np.maximum(flux, error), nan=_UNSTATED_ERROR).round(3)
        errors[band] = np.where(np.isfinite(flux) & is_joint, relative, np.nan).tolist()
    found = tuple(
        tuple((band, column[row]) for band, column in errors.items() if column[row] >= 0)
        for row in range(positions.size)
    )
    return found if any(found) else ()


def _spread(order: Indices, is_active: Mask, count: int) -> Indices:
    """Pick evenly along ``order``. Nuclei are rare, so they get a share of their own to learn from."""
    share = max(is_active.mean(), _LEAST_ACTIVE_SHARE) if is_active.any() else 0
    active = count if is_active.all() else min(round(share * count), count - 1)
    groups = (order[~is_active[order]], count - active), (order[is_active[order]], active)
    return np.concatenate(
        [rows[np.linspace(0, rows.size - 1, size).round().astype(int)] for rows, size in groups if size]
    )


def observed_set_ups(fits: xr.Dataset, count: int) -> SetUps:
    """Pick spectra from all over a run's wavelength ranges."""
    fitted = np.isfinite(fits["chi2"].values).any(axis=-1) & np.isfinite(fits["wavelength_min"].values)
    if not fitted.any():
        raise PopfitError(
            f"{fits.encoding.get('source', 'the Dataset')}: has no fit of a spectrum to take a set-up from"
        )
    names = ("wavelength_min", "wavelength_max", "pixel_width", "resolution")
    rows = np.column_stack([fits[name].values[fitted] for name in names])
    unknown = np.strings.find(fits["flags"].values[fitted][:, 0], RESOLUTION_UNKNOWN) >= 0
    rows[has_truth(fits) | unknown, 3] = 0
    nuclei = (
        fits["agn_fraction"].fillna(0).values[fitted][:, 0] if "agn_fraction" in fits else np.zeros(len(rows))
    )
    picks = _spread(np.lexsort(rows.T[::-1]), nuclei > 0, count)
    # The run records the median S/N of all pixels, which is below that of the r band.
    low, high = np.percentile(fits["snr_pixel"].values[fitted], [0.5, 99.5])
    positions = np.flatnonzero(fitted)[picks]
    return SetUps(
        instruments=[Instrument(*row) for row in rows[picks].round(3).tolist()],
        snr=(max(round(0.8 * low, 2), 1.0), max(round(2 * high, 2), 5.0)),
        spectra=tuple(positions.tolist()),
        redshifts=tuple(fits["redshift"].values.ravel()[positions].round(5).tolist()),
        snrs=tuple(fits["snr_pixel"].values.ravel()[positions].round(2).tolist()),
        bands=_bands(fits, positions),
        nuclei=tuple(nuclei[picks].round(3).tolist()) if "agn_fraction" in fits else (),
    )
