"""The graph that turns existing STARLIGHT outputs into a store of fits."""

from collections.abc import Sequence
from pathlib import Path

from dask.delayed import Delayed

from popfit.analysis.rows import GalaxyRows, as_arrays
from popfit.cluster.runner import Runner
from popfit.cluster.tasks import task
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fits import FitGraph
from popfit.graphs.inputs import file_inputs
from popfit.readers.catalogue import Entry
from popfit.readers.inputs import UNREADABLE, FileSummary, describe_failure, entry_name, file_checksum
from popfit.readers.options import Overrides
from popfit.readers.starlight.imported import imported_rows
from popfit.readers.starlight.output import read_output
from popfit.stores.layout import blocks_of
from popfit.support.files.text import FormatError
from popfit.support.files.transient import raise_if_transient
from popfit.support.numerics.arrays import Arrays

_FILES_PER_TASK = 100


def _summarise(entries: Sequence[Entry]) -> list[FileSummary]:
    summaries = []
    for entry in entries:
        try:
            summaries.append(
                FileSummary(
                    {}, False, read_output(Path(entry.path)).wavelength.size, file_checksum(entry.path)
                )
            )
        except (FormatError, OSError) as error:
            raise_if_transient(error)
            summaries.append(UNREADABLE)
    return summaries


def _import(job: FitJob, entries: Sequence[Entry], overrides: Overrides) -> Arrays:
    analysis = job.analysis
    spectra = []
    for entry in entries:
        try:
            rows = imported_rows(analysis, read_output(Path(entry.path)), overrides)
        except Exception as error:  # one bad file never stops the rest
            rows = GalaxyRows(failure=describe_failure(error))
        spectra.append(rows.labelled(entry_name(entry)))
    return as_arrays(analysis, spectra)


class ImportGraph(FitGraph):
    def __init__(self, runner: Runner, job: FitJob, entries: Sequence[Entry], overrides: Overrides) -> None:
        parts = [entries[part.start : part.stop] for part in blocks_of(len(entries), _FILES_PER_TASK)]
        summaries = [
            summary
            for found in runner.gather("files", [task(_summarise, p) for p in parts])
            for summary in found
        ]
        inputs = file_inputs(entries, summaries, overrides)
        inputs.identity["imported"] = True
        inputs.notes["stellar_mass_counts"] = "the Mstars column of each STARLIGHT output"
        super().__init__(job.saving(inputs.pixels), inputs, min(_FILES_PER_TASK, len(entries)))
        self._entries = entries
        self._overrides = overrides

    def arrays(self, items: range) -> Delayed:
        return task(_import, self.job, self._entries[items.start : items.stop], self._overrides)
