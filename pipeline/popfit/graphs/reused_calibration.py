"""From a calibration's store to a small file that other runs can use, and back."""

import hashlib
import json
from dataclasses import replace

from popfit.calibration.training import TrainingSettings
from popfit.graphs.calibration_store import BLOCKED, calibration_layout
from popfit.graphs.fit_job import FitJob
from popfit.models.settings import FitSettings
from popfit.readers.stored_calibration import LEARNT
from popfit.stores.chunks import open_array
from popfit.stores.creation import writable_store
from popfit.stores.kept_calibrations import KeptCalibration
from popfit.stores.root import read_attrs
from popfit.stores.settings import as_json

KEPT_MOCKS = 20  # by which a test sees that the model has moved on
_SINCE_0_3_0 = ("model",)
_OF_RECIPE = ("size", "seed", "selections", "history", "priors", "systematics", "cosmology")


def recipe_of(job: FitJob, training: TrainingSettings) -> str:
    """Digest all that a calibration depends on, except the spectra. The library term is added afterwards."""
    settings = as_json(job.settings)
    for name in _SINCE_0_3_0:  # while neutral, they must not change the digest that earlier folders hold
        if settings[name] == getattr(FitSettings, name):
            del settings[name]
    inputs = [settings, job.library.checksum, job.filters.checksum]
    inputs += [getattr(training, name) for name in _OF_RECIPE]
    return hashlib.sha256(json.dumps(as_json(inputs), sort_keys=True).encode()).hexdigest()[:16]


def pack_calibration(url: str, recipe: str, origin: str) -> KeptCalibration:
    arrays = {name: open_array(url, name)[:] for name in (*LEARNT, "coverage")}
    arrays |= {name: open_array(url, name)[:KEPT_MOCKS] for name in BLOCKED}
    return KeptCalibration(origin, recipe, read_attrs(url)["training"], arrays)


def unpack_calibration(kept: KeptCalibration, url: str, job: FitJob, wanted: TrainingSettings) -> None:
    """Write it as a run's own store, so that the run depends on no cache."""
    layout = calibration_layout(job, replace(wanted, size=KEPT_MOCKS, snr=kept.training["snr"]), None)
    layout.identity["training"] = kept.training | {"library_term": wanted.library_term}
    layout.notes |= {"reused": kept.origin, "recipe": kept.recipe}
    with writable_store(url, layout, overwrite=True) as store:
        store.write(range(KEPT_MOCKS), {name: kept.arrays[name] for name in BLOCKED})
        for name in (*LEARNT, "coverage"):
            store.put(name, kept.arrays[name])
        store.finish()
