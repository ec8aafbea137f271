"""When a calibration that was made for other spectra will do."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from popfit.calibration.training import TrainingSettings
from popfit.support.numerics.arrays import Floats

_LEAST_COVERED = 0.98
_FINEST_KMS = 60.0  # added to a resolution, since the library's own hides any that is finer
# How far apart two set-ups may be, as natural logarithms.
_NEAR = {"low": 0.06, "high": 0.06, "step": 0.3, "resolution": 0.15, "stretch": 0.06, "snr": 0.5}


def _positions(training: Mapping[str, Any]) -> Floats:
    low, high, step, resolution, _ = np.transpose(training["instruments"])
    stretch = 1 + np.array(training["redshifts"])
    snr = np.maximum(training["snrs"], 1.0)
    return np.log([low, high, step, resolution + _FINEST_KMS, stretch, snr]).T / list(_NEAR.values())


def _kinds(training: Mapping[str, Any]) -> np.ndarray:
    """Label each set-up by its bands, and by whether it has a nucleus."""
    count = len(training["instruments"])
    bands = (sorted(band for band, _ in own) for own in training["bands"] or [()] * count)
    nuclei = training["nuclei"] or [0] * count
    return np.array([f"{names} {share > 0}" for names, share in zip(bands, nuclei, strict=True)])


def can_be_reused(training: TrainingSettings) -> bool:
    """Only mocks at stated redshifts and S/N can be compared with another run's spectra."""
    return bool(training.redshifts and training.snrs)


def covers(made: Mapping[str, Any], wanted: TrainingSettings) -> bool:
    """Tell whether nearly every set-up of a run has its like among those of a stored training."""
    own = vars(wanted)
    is_near = (np.abs(_positions(own)[:, None] - _positions(made)) <= 1).all(axis=2)
    return bool((is_near & (_kinds(own)[:, None] == _kinds(made))).any(axis=1).mean() >= _LEAST_COVERED)
