"""popfit.report."""

from typing import Any

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.errors import UsageError
from popfit.figures.sections import Section
from popfit.figures.writing import report_folder, write_report
from popfit.stages.options.utilities import ReportOptions
from popfit.stores.from_dataset import dataset_of, identified, name_of, whole_store
from popfit.support.files.locations import absolute


def _selection(source: xr.Dataset) -> xr.Dataset:
    """Read what the figures need of a Dataset that is not a whole store."""
    dataset = dataset_of(source).drop_vars(["flux", "error"], errors="ignore").compute()
    return identified(dataset, dataset.attrs["popfit_kind"], sorted(map(str, dataset.variables)))


def run_report(options: ReportOptions, section: Section) -> xr.Dataset:
    source: Any = options.source
    url = whole_store(source)
    selection = None if url else _selection(source)
    if options.output is not None:
        folder = absolute(options.output)
    elif url:
        folder = report_folder(url)
    else:
        raise UsageError(f"{name_of(source)}: is not a whole store, so its report needs an output folder")
    with Runner(options.where) as runner:
        name = url or source.encoding.get("source", "selection")
        return write_report(runner, name, folder, options.overwrite, section, options.library, selection)
