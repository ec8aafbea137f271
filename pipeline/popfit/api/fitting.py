"""The options and steps that popfit.fit and popfit.survey share."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from popfit.api.command import Command, Distributed
from popfit.api.groups import (
    Model,
    Starlight,
    chunk_size_option,
    table_option,
)
from popfit.binning.settings import CUBES, Binning
from popfit.errors import UsageError
from popfit.models.settings import FitSettings
from popfit.options import Location
from popfit.options.checks import (
    ANYTHING,
    INPUT_PATH,
    INPUTS,
    SWITCH,
    Check,
    choice,
    count,
)
from popfit.options.declare import ERRORS, MODEL, OUTPUT, argument, group, seed_option
from popfit.readers.options import Overrides

if TYPE_CHECKING:
    import xarray as xr

    from popfit.cluster.runner import Runner
    from popfit.graphs.fit_job import FitJob
    from popfit.graphs.fits import FitGraph
    from popfit.graphs.inputs import Inputs
    from popfit.readers.catalogue import Entry
    from popfit.stores.tables import TableTarget, Target


log = logging.getLogger("popfit")

LINES_HELP = "Measure emission lines, the gas, the star formation rate, Dn4000 and Lick indices."
_FEW_FILES = 16


def _maps_file(name: str, value: Location) -> Location:
    if not str(value).lower().endswith(".fits"):
        raise UsageError(f"{value}: the name of --maps must end in .fits")
    return value


@dataclass(frozen=True, kw_only=True)
class Fitting(Distributed, Command):
    inputs: Any = argument("Files, folders, globs, catalogues or zarr cubes.", INPUTS)
    table: Location | None = table_option()
    plot: Location | bool | None = OUTPUT.option(
        None,
        "Draw each fit, into a folder (OUTPUT-plots if none follows) or as NAME.png or NAME.pdf.",
        ANYTHING,
        may_stand_alone=True,
    )
    save_model: bool = OUTPUT.option(
        False, "Keep each prepared spectrum and its model spectra in the store.", SWITCH, changes_results=True
    )
    update: bool = OUTPUT.option(
        False, "Fit new, changed, failed and damaged spectra, and keep all other results.", SWITCH
    )
    model: Model = group(Model)
    lines: bool = MODEL.option(False, LINES_HELP, SWITCH)
    program: Starlight = group(Starlight)
    errors: str = ERRORS.option(
        "none",
        "montecarlo: refit with fresh noise, for P16 and P84 of every property.",
        choice(("montecarlo", "none"), "kind of --errors"),
    )
    draws: int = ERRORS.option(50, "Refits of each spectrum, with --errors montecarlo.", count(0))
    seed: int = seed_option()
    calibration: Location | None = ERRORS.option(
        None, "A store from popfit calibrate: adds corrected values and 68% and 95% intervals.", INPUT_PATH
    )
    reading: Overrides = group(Overrides)
    binning: Binning = group(Binning)
    maps: Location | None = CUBES.option(
        None,
        "Also write the results as FITS images on the sky.",
        Check(_maps_file, is_path=True),
        changes_results=False,
    )
    chunk_size: int | None = chunk_size_option()

    def settings(self, base: FitSettings) -> FitSettings:
        return self.model.over(self.program.added_to(base))

    def validate(self) -> None:
        chosen = self.settings(FitSettings())
        chosen.check()
        self.program.check(chosen)
        self.binning.check()
        if self.update and self.overwrite:
            raise UsageError("--update keeps the earlier results and --overwrite discards them; give one")
        if self.maps is not None and str(self.maps) == str(self.table):
            raise UsageError(f"{self.maps}: is both --maps and --table")
        if self.errors == "montecarlo":
            count(5, 1000).convert("draws", self.draws)
            if "starlight" in chosen.methods:
                raise UsageError(
                    "--errors montecarlo is not offered for the starlight program; use starlight-like"
                )

    def job(self, synthetic: dict[str, Any]) -> FitJob:
        """``synthetic`` holds the attributes of the input, if popfit made it."""
        from popfit.fitting.masks import EMISSION_LINES, OBSERVED, ROTATING_LINES
        from popfit.readers.calibration import CalibrationRef
        from popfit.readers.libraries import LibraryRef

        chosen = self.settings(FitSettings() if synthetic else OBSERVED)
        if self.binning.is_on and chosen.mask == EMISSION_LINES:
            chosen = replace(chosen, mask=ROTATING_LINES)
        library = self.library or LibraryRef.find(synthetic.get("library_path"))
        return replace(
            self.program.job(library, chosen),
            cosmology=self.reading.cosmology,
            draws=self.draws if self.errors == "montecarlo" else 0,
            seed=self.seed,
            lines=self.lines,
            calibration=None
            if self.calibration is None
            else CalibrationRef.find(self.calibration, library, chosen),
        )

    def _files(self, runner: Runner, url: str | None, entries: list[Entry]) -> Inputs:
        from popfit.graphs.inputs import file_inputs, summarise_files
        from popfit.graphs.previous_run import PreviousRun, with_previous_counts

        surveys = summarise_files(runner, entries, self.reading, self.save_model)
        gone = 0
        if not self.overwrite and (previous := PreviousRun.at(url)):
            surveys, gone = with_previous_counts(previous, entries, surveys, self.update)
        source = file_inputs(entries, surveys, self.reading)
        source.notes |= {"n_gone": gone} if gone else {}
        return source

    def graph(self, runner: Runner, url: str | None, outputs: list[str]) -> FitGraph:
        """``outputs`` are the run's own files, which an input folder may hold too."""
        from popfit.graphs.fits import FitGraph
        from popfit.graphs.inputs import memory_inputs
        from popfit.readers.finding import as_paths, expand_inputs, synthetic_attrs
        from popfit.readers.spectra.memory import memory_contents

        paths = as_paths(self.inputs)
        entries = [] if paths is None else expand_inputs(paths, outputs)
        if self.binning.is_on and len(entries) != 1:
            raise UsageError("binning takes one cube at a time, as a FITS file or a zarr store")
        if paths is None:
            job = self.job({})
            source = memory_inputs(memory_contents(self.inputs, self.reading), self.reading)
        else:
            job = self.job(synthetic_attrs(entries))
            runner.prefer_in_process(len(entries) <= _FEW_FILES)
            source = self._files(runner, url, entries)
        if self.maps is not None and len(source.sizes) != 2 and not self.binning.is_on:
            raise UsageError("--maps needs one cube with two spatial axes")
        if self.binning.is_on:
            from popfit.graphs.bins import binned_inputs

            source = binned_inputs(
                runner, source, entries[0], self.reading, self.binning, job.grid.wavelength_range
            )
        saves = self.save_model or (self.plot and paths is None)
        graph = FitGraph(job.saving(source.pixels) if saves else job, source, self.chunk_size)
        runner.prefer_in_process(graph.is_quick_for(source.length))
        return graph

    def map_target(self, url: str | None, default: str | None = None) -> Target | None:
        from popfit.stores.tables import Target

        location = self.maps or default
        return None if location is None else Target(location, self.overwrite, url)

    def write_maps(self, target: Target | None, fits: xr.Dataset) -> None:
        from popfit.explore.maps import make_maps
        from popfit.stores.map_files import map_file

        if target:
            with target.open() as stream:
                stream.write(map_file(make_maps(fits)))
            log.info("Maps: %s", target.url)

    @contextmanager
    def fitted(
        self, runner: Runner, url: str | None, table: TableTarget | None, also_output: str | None = None
    ) -> Iterator[tuple[FitJob, xr.Dataset]]:
        """With the table and the plots written, and any store still locked."""
        from popfit.files.locations import absolute
        from popfit.graphs.fit_store import tabulated_fits
        from popfit.report.plots import PlotTarget
        from popfit.stores.creation import finish_interrupted_update

        if url:
            finish_interrupted_update(url)
        plots = PlotTarget(self.plot, url, self.overwrite) if self.plot else None
        outputs = (
            url,
            self.table and absolute(self.table),
            plots and plots.url,
            self.maps and absolute(self.maps),
            also_output,
        )
        graph = self.graph(runner, url, [path for path in outputs if path])
        if plots:
            plots.check(graph, url)
        with tabulated_fits(runner, graph, url, table, self.overwrite, self.update) as fits:
            if plots:
                plots.write(runner, fits)
            yield graph.job, fits
