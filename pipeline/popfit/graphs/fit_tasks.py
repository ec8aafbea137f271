"""The task that fits a slice of spectra, one by one."""

from collections.abc import Sequence
from functools import partial

from popfit.analysis.analyse import ScanLookup, analyse
from popfit.analysis.rows import GalaxyRows, as_arrays
from popfit.analysis.step import Analysis
from popfit.graphs.fit_job import FitJob
from popfit.graphs.inputs import Loader
from popfit.graphs.scan_tasks import Solved, solutions_from_scan
from popfit.readers.inputs import Item
from popfit.support.numerics.arrays import Arrays


def fit_item(analysis: Analysis, item: Item, index: int, scanned: ScanLookup | None) -> GalaxyRows:
    if isinstance(item.galaxy, str):
        rows = GalaxyRows(failure=item.galaxy)
    else:
        rows = analyse(analysis, item.galaxy, index, scanned)
    return rows.labelled(item.name, item.input_units, item.not_read)


def fit_spectra(
    job: FitJob, load: Loader, indices: Sequence[int], mocks: str | None = None, solved: Solved | None = None
) -> Arrays:
    """Analyse the spectra at ``indices``. ``solved`` is what a shared scan of ``mocks`` found."""
    analysis = job.analysis  # a library that cannot be loaded is the run's failure, not a spectrum's
    spectra = []
    for index, item in zip(indices, load(), strict=True):
        scanned = partial(solutions_from_scan, job, mocks, solved[index]) if mocks and solved else None
        spectra.append(fit_item(analysis, item, index, scanned))
    return as_arrays(analysis, spectra)


def failed_spectra(job: FitJob, names: list[str], reason: str) -> Arrays:
    return as_arrays(job.analysis, [GalaxyRows(failure=reason).labelled(name) for name in names])
