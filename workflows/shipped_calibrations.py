"""Remakes the calibrations that come with popfit, in a few minutes each.

    python workflows/shipped_calibrations.py [sdss] [desi]

Run it when a change of the model makes tests/calibration/test_reuse.py fail.
"""

import sys
import tempfile
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popfit.calibration.training import Instrument, Selection, TrainingSettings
from popfit.cluster.runner import Runner
from popfit.graphs.calibration_store import write_calibration
from popfit.graphs.fit_job import FitJob
from popfit.graphs.reused_calibration import pack_calibration, recipe_of
from popfit.readers.filters import FiltersRef
from popfit.stages.calibrate import with_systematics
from popfit.stages.fit import fit_job
from popfit.stages.options.commands import COMMANDS
from popfit.stages.options.fitting import SurveyOptions
from popfit.stores.kept_calibrations import SHIPPED
from popfit.support.options.declare import gather
from popfit.synthesis.settings import SDSS_ERRORS, AtlasSettings

SET_UPS = 1000
ACTIVE_SHARE = 0.12
OPTIONS = gather(SurveyOptions, COMMANDS["survey"].defaults | {"inputs": "unused", "folder": "unused"})


class Spectrograph(NamedTuple):
    """With the galaxies that it usually observes. Wavelengths are as observed."""

    wavelengths: tuple[float, float]
    pixel: float
    resolution_kms: tuple[float, float]
    highest_redshift: float
    snr: tuple[float, float]
    bands: tuple[str, ...]
    joint_share: float


_LEGACY = Spectrograph((3810, 9190), 1.36, (58, 76), 0.35, (4, 70), tuple("ugriz"), 0.3)
_BOSS = Spectrograph((3590, 10370), 1.40, (62, 84), 0.7, (2, 30), tuple("ugriz"), 0.5)
_SOUTH = Spectrograph(
    (3600, 9824), 0.8, (27, 45), 1.1, (1, 25), ("decam_g", "decam_r", "decam_z", "w1", "w2"), 0.65
)
_NORTH = _SOUTH._replace(bands=("bass_g", "bass_r", "mzls_z", "w1", "w2"))
SURVEYS = {"sdss": (_LEGACY, _LEGACY, _LEGACY, _BOSS), "desi": (_SOUTH, _NORTH)}
# The median noise in 1 Å of 60 SDSS spectra of nearby galaxies. The paper's is far higher in the blue.
_SDSS_NOISE = (
    (3750, 3900, 4100, 4400, 4800, 5300, 5800, 6400, 7000, 7600, 8200, 8700, 9100),
    (1.58, 1.24, 1.09, 0.99, 1.0, 1.01, 1.04, 1.0, 1.03, 1.19, 1.36, 1.64, 1.8),
)
NOISE = {"sdss": _SDSS_NOISE, "desi": SDSS_ERRORS}


def _set_up(one: Spectrograph, rng: np.random.Generator) -> tuple:
    redshift = round(one.highest_redshift * rng.random() ** 1.6 + 0.002, 4)
    rest = np.array([*one.wavelengths, one.pixel]) * rng.normal(1, 0.008, 3) / (1 + redshift)
    instrument = Instrument(*rest.round(3).tolist(), round(rng.uniform(*one.resolution_kms), 1))
    snr = round(float(np.exp(rng.uniform(*np.log(one.snr)))), 2)
    bands = tuple((band, round(rng.uniform(0.01, 0.06), 3)) for band in one.bands)
    nucleus = round(rng.uniform(0.05, 0.7), 3) * (rng.random() < ACTIVE_SHARE)
    return instrument, redshift, snr, bands * (rng.random() < one.joint_share), nucleus


def job_and_training(name: str) -> tuple[FitJob, TrainingSettings]:
    spectrographs = SURVEYS[name]
    rng = np.random.default_rng(0)
    set_ups = [_set_up(spectrographs[n % len(spectrographs)], rng) for n in range(SET_UPS)]
    instruments, redshifts, snrs, bands, nuclei = zip(*set_ups, strict=True)
    job = fit_job(OPTIONS, {})
    filters = FiltersRef.find((band for one in spectrographs for band in one.bands), None)
    job = FitJob(job.library, job.settings, job.cosmology, filters=filters)
    training = TrainingSettings(
        size=OPTIONS.calibration_size,
        snr=(min(snrs) / 2, max(snrs) * 2),
        instruments=instruments,
        selections=(Selection(job.settings.mask, job.settings.clip),),
        error_curve=NOISE[name],
        priors=AtlasSettings().within(job.library.load()).priors,
    )
    training = replace(training, redshifts=redshifts, snrs=snrs, bands=bands, nuclei=nuclei)
    return job, with_systematics(training, OPTIONS.systematics, job, None)


def remake(name: str) -> None:
    job, training = job_and_training(name)
    with tempfile.TemporaryDirectory() as scratch, Runner(OPTIONS.where) as runner:
        write_calibration(runner, url := f"{scratch}/calibration.zarr", job, training, None, False)
        kept = pack_calibration(url, recipe_of(job, training), f"popfit's own for {name.upper()}")
    halved = {one: kept.arrays[one].astype(np.float16) for one in ("location_weights", "scale_weights")}
    SHIPPED.mkdir(exist_ok=True)
    kept._replace(arrays=kept.arrays | halved).save(SHIPPED / f"{name}.npz")


if __name__ == "__main__":
    for survey in sys.argv[1:] or SURVEYS:
        remake(survey)
