"""Which pixels a file's mask drops. In some files true means bad, and in others good."""

import numpy as np
import scipy

from popfit.analysis.noise import estimate_noise
from popfit.errors import SpectrumError
from popfit.models.constants import SIGMA_PER_MAD
from popfit.readers.options import Overrides
from popfit.readers.spectra.raw import RawSpectrum
from popfit.schema.flags import MASK_READ_AS_GOOD, Flag
from popfit.support.numerics.arrays import Floats, Mask

_MOST_BELIEVABLE = 0.8  # share of sound pixels that a mask of unknown meaning may drop
_OUTLIER = 5.0
_WINDOW = 101


def filled_gaps(flux: Floats) -> Mask:
    """Mark runs of zeros, or of one negative value, along the last axis. Noise does not repeat itself."""
    is_repeated = (flux[..., 1:] == flux[..., :-1]) & (flux[..., 1:] <= 0)
    begins = is_repeated[..., 1:] & is_repeated[..., :-1]  # a run of three
    gaps = np.zeros(flux.shape, bool)
    for shift in range(3):
        gaps[..., shift : shift + begins.shape[-1]] |= begins
    return gaps


def _outliers(flux: Floats, valid: Mask) -> Mask:
    outliers = np.zeros(flux.size, bool)
    window = min(_WINDOW, int(valid.sum()))  # some SciPy releases read past the ends with a longer one
    deviation = np.abs(flux[valid] - scipy.ndimage.median_filter(flux[valid], window, mode="reflect"))
    noise = np.maximum(estimate_noise(flux, valid)[valid], SIGMA_PER_MAD * np.median(deviation))
    outliers[valid] = deviation > _OUTLIER * noise
    return outliers


def _judged_meaning(marked: Mask, flux: Floats, error: Floats | None) -> str:
    """Judge what true means, by which side of the mask holds the pixels that are plainly spoilt."""
    valid = np.isfinite(flux) if error is None else np.isfinite(flux) & np.isfinite(error) & (error > 0)
    share = (marked & valid).sum() / max(valid.sum(), 1)
    if share <= 0.5:
        return "bad"
    damaged = ~valid | _outliers(flux, valid)
    if not marked.all() and damaged[~marked].mean() > 0.5 and damaged[marked].mean() < 0.1:
        return "good"
    if share > _MOST_BELIEVABLE and damaged[marked].mean() < 0.5:
        raise SpectrumError(
            f"its mask is true on {share:.0%} of the pixels, but they do not look bad; "
            "say what true means with --mask-means good or bad, or give --ignore-mask"
        )
    return "bad"


def bad_pixels(
    raw: RawSpectrum, overrides: Overrides, flux: Floats, error: Floats | None, flags: list[Flag]
) -> Mask | None:
    if raw.mask is None or overrides.ignore_mask:
        return None
    marked = np.asarray(raw.mask, bool)
    meaning = overrides.mask_means or raw.mask_means
    if meaning is None:
        meaning = _judged_meaning(marked, flux, error)
        flags += [MASK_READ_AS_GOOD] if meaning == "good" else []
    return ~marked if meaning == "good" else marked
