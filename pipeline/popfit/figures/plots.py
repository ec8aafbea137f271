"""The figures of fit --plot."""

import logging
from pathlib import Path

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.cluster.tasks import task
from popfit.errors import UsageError
from popfit.figures.files import at_position, check_replaceable, file_stem, fitted_positions, remove_stale
from popfit.graphs.fits import FitGraph
from popfit.stores.root import lineage, read_attrs
from popfit.support.files.locations import absolute, write_file
from popfit.support.options import Location

log = logging.getLogger("popfit")

MAX_PLOTS = 500


class PlotTarget:
    """A folder, or a figure's name, which is numbered unless there is only one spectrum."""

    def __init__(self, plot: Location | bool, store: str | None, overwrite: bool) -> None:
        if isinstance(plot, bool) and store is None:
            raise UsageError("without an output, plot needs a folder or a file name")
        self.url = f"{str(store).removesuffix('.zarr')}-plots" if isinstance(plot, bool) else absolute(plot)
        self._is_name = self.url.lower().endswith((".png", ".pdf"))
        self._overwrite = overwrite
        if Path(self.url).is_file() and not self._is_name:
            raise UsageError(
                f"--plot takes a folder, or a name that ends in .png or .pdf, not the file {plot}"
            )

    def check(self, graph: FitGraph, store: str | None) -> None:
        """Before the fit. An older release may have given the same run another fingerprint."""
        if self._is_name and graph.inputs.length == 1:
            attrs = (read_attrs(store) if store else {}) or {"fingerprint": graph.layout.fingerprint}
            check_replaceable(self.url, f"popfit {lineage(attrs)}", self._overwrite)

    def write(self, runner: Runner, fits: xr.Dataset) -> None:
        positions = fitted_positions(fits)
        alone = fits["name"].size == 1
        if len(positions) > MAX_PLOTS:
            log.warning("Plotting the first %d fits; popfit.plot_fit draws any other", MAX_PLOTS)
        graphs = [task(self._plot, at, at_position(fits, at), alone) for at in positions[:MAX_PLOTS]]
        if graphs:
            drawn = runner.gather("plots", graphs)
            if "first_fingerprint" in fits.attrs and not self._is_name:  # an update renumbers the spectra
                remove_stale(self.url, drawn, f"popfit {lineage(fits.attrs)}")
            log.info("Plots: %s", self.url)

    def _plot(self, position: int, one: xr.Dataset, alone: bool) -> str:
        from popfit.figures.fit_figure import fit_figure  # matplotlib is slow to import
        from popfit.figures.style import render

        name = file_stem(str(one["name"].values.item()))
        stem, _, kind = self.url.rpartition(".")
        if not self._is_name:
            url = f"{self.url}/{position:04d}-{name}.png"
        else:
            url = self.url if alone else f"{stem}-{position:04d}-{name}.{kind}"
        mark = f"popfit {lineage(one.attrs)}"
        check_replaceable(url, mark, self._overwrite)
        write_file(url, render(fit_figure(one), url[-3:].lower(), mark))
        return url
