"""Mocks of popfit's own, at any redshift and with gas, and the model that suits them."""

from dataclasses import replace

import numpy as np

from popfit.analysis.analyse import analyse
from popfit.analysis.prepare import prepare
from popfit.calibration.observing import Telescope
from popfit.calibration.training import Instrument, TrainingSettings
from popfit.fitting.masks import OBSERVED
from popfit.graphs.fit_job import FitJob
from popfit.readers.filters import FiltersRef
from popfit.readers.libraries import LibraryRef

MODEL = {"methods": ("tgaspex",), "dust": "calzetti", "cap_age": True, "nebular": True, "history_prior": 3.0}
MODEL |= {"metallicities": (0.02, 0.2, 0.4, 1.0, 2.5)}


def mock_at(redshift, index, snr=30.0, instrument=Instrument(3500, 7000, 2.0, 120.0)):  # noqa: B008
    settings = TrainingSettings(1, (snr, snr), (instrument,), (), seed=11, redshifts=(redshift,))
    return Telescope(LibraryRef.find(None).load(), settings, 0, None).observe(index, "calzetti")


def problem_of(galaxy, **changes):
    return prepare(galaxy, FitJob(LibraryRef.find(None), replace(OBSERVED, **MODEL | changes)).grid).problem


def survey_row(galaxy, **changes):
    """Fit one galaxy as a survey does, and return its row."""
    model = MODEL | {"polynomial": 12, "photometry": "auto", "agn": "auto"} | changes
    filters = FiltersRef.find([band.band for band in galaxy.photometry], None)
    job = FitJob(LibraryRef.find(None), replace(OBSERVED, **model), lines=True, filters=filters)
    found = analyse(job.analysis, galaxy, 0).fits["tgaspex"]
    return found.values | {"flags": "|".join(found.flags)}


def as_arrays(galaxy):
    """Give the arguments of popfit.fit."""
    [spectrum] = galaxy.spectra
    arrays = {"wavelength": spectrum.wavelength, "flux": spectrum.flux, "error": spectrum.error}
    arrays["R"] = np.asarray(299_792.458 / 2.35482 / spectrum.resolution_kms)
    return arrays, {
        "redshift": galaxy.redshift,
        "medium": "vacuum",
        "flux_unit": "erg/s/cm2/A",
        "distance": 1e-5,
    }
