"""popfit.report."""

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.files.locations import absolute
from popfit.report.writing import report_folder, write_report
from popfit.stages.options.utilities import ReportOptions


def run_report(options: ReportOptions) -> xr.Dataset:
    url = absolute(options.source)
    folder = report_folder(url) if options.output is None else absolute(options.output)
    with Runner(options.where) as runner:
        return write_report(runner, url, folder, options.overwrite, options.library)
