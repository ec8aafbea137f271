"""The one redshift of a cube, which is found or checked on the sum of its middle."""

import logging
from dataclasses import replace

import numpy as np

from popfit.analysis.observed import observe
from popfit.analysis.steps.redshift import settle_redshift
from popfit.errors import PopfitError, SpectrumError
from popfit.graphs.fit_job import FitJob
from popfit.readers.catalogue import Entry
from popfit.readers.cubes import Bin, load_bins
from popfit.readers.options import Overrides
from popfit.schema.flags import CLASS_QSO, REDSHIFT_DOUBTFUL
from popfit.schema.redshift import GALAXY

log = logging.getLogger("popfit")

_MOST_ALONG = 32  # spaxels


def _middle(rows: int, columns: int) -> Bin:
    y, x = (
        np.unique(np.linspace(size / 4, 3 * size / 4, _MOST_ALONG).astype(int)) for size in (rows, columns)
    )
    return Bin(0, (y[:, None] * columns + x).ravel())


def with_cube_redshift(
    job: FitJob, entry: Entry, shape: tuple[int, ...], reading: Overrides
) -> tuple[FitJob, Overrides]:
    """Give the job what every bin's row will say of it, and the reading the redshift itself."""
    [item] = load_bins(entry, reading, 0.0, [_middle(*shape)])
    if isinstance(galaxy := item.galaxy, str) or not (galaxy.redshift_range or job.checks_redshift):
        return job, reading
    try:
        found = settle_redshift(job.analysis, observe(galaxy, job.cosmology, {}))
    except SpectrumError as error:
        raise PopfitError(f"{entry.path}: {error}") from None
    findings = found.findings
    if findings.values["object_class"] != GALAXY:  # only its middle may be that
        findings.values["object_class"] = GALAXY
        findings.flags = [flag for flag in findings.flags if flag != CLASS_QSO]
    if found.redshift != galaxy.redshift:
        reading = replace(reading, redshift=round(found.redshift, 6))
        log.info("%s: its redshift is %g", entry.path, reading.redshift)
    if REDSHIFT_DOUBTFUL in findings.flags:
        log.warning(
            "%s: its redshift is doubtful; compare it with redshift_second in the results", entry.path
        )
    return replace(job, shared_redshift=(tuple(findings.values.items()), tuple(findings.flags))), reading
