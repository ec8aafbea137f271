"""The small calibration store that a survey with a posterior keeps beside its fits."""

import logging

import numpy as np

from popfit.calibration.training import Selection
from popfit.graphs.fit_job import FitJob
from popfit.stores.creation import writable_store
from popfit.stores.layout import Layout
from popfit.stores.root import read_attrs
from popfit.stores.settings import difference

log = logging.getLogger("popfit")


def write_posterior_model(url: str, job: FitJob, overwrite: bool) -> None:
    """Write a calibration that holds the model and priors alone, so that --calibration can name this run."""
    assert job.sampling
    settings = job.settings
    identity = {
        "settings": settings,
        "library_checksum": job.library.checksum,
        "training": {"selections": [Selection(settings.mask, settings.clip)]},
        "posterior": job.sampling.identity,
    }
    methods = np.array(settings.methods)
    fixed = {"method": (("method",), methods)}
    notes = job.library.describe() | job.sampling.notes
    layout = Layout("calibration", {"method": methods.size}, 1, dict(fixed), {}, identity, notes)
    old = read_attrs(url)
    is_stale = old.get("popfit_kind") == "calibration" and bool(difference(old, identity))
    if is_stale and "posterior" not in old:
        log.warning("%s: the posterior takes the place of this calibration", url)
    with writable_store(url, layout, overwrite or is_stale) as store:
        for block in store.pending():
            store.write(block, {})
        store.finish()
