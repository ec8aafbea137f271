"""The graph that turns existing STARLIGHT outputs into a store of fits."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from dask.delayed import Delayed

from popfit.analysis.prepare import luminosity_scale
from popfit.cluster.runner import Runner
from popfit.cluster.tasks import task
from popfit.files.text import FormatError
from popfit.fitting.problem import Solution
from popfit.graphs.fit_job import FitJob, Outcome
from popfit.graphs.fit_tasks import padded
from popfit.graphs.fits import FitGraph
from popfit.graphs.inputs import file_inputs
from popfit.models.properties import population_properties
from popfit.models.spectrum import Spectrum
from popfit.numerics.arrays import Floats, Indices
from popfit.readers.catalogue import Entry
from popfit.readers.inputs import UNREADABLE, FileSummary, describe_failure, entry_name, file_checksum
from popfit.readers.options import Overrides
from popfit.readers.spectra.units import flux_conversion
from popfit.readers.starlight.output import CLIPPED, FLAGGED, MASKED, StarlightOutput, read_output
from popfit.stores.layout import blocks_of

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
        except (FormatError, OSError):
            summaries.append(UNREADABLE)
    return summaries


def _nearest(values: Floats, wanted: Floats) -> Indices:
    return np.abs(np.log(values / wanted[:, None])).argmin(axis=1)


def _imported(job: FitJob, name: str, output: StarlightOutput, overrides: Overrides) -> Outcome:
    """Coefficients go to the library's nearest SSPs, which also lend their r-band light."""
    kind, to_cgs = flux_conversion(overrides.flux_unit, output.wavelength)
    if np.ndim(to_cgs):
        raise FormatError("STARLIGHT fits flux per wavelength, so --flux-unit cannot be per frequency")
    flags = [f"dust_law_{output.law.lower()}", "resolution_unknown"]
    spectrum = Spectrum(output.wavelength, output.flux, kind=kind, distance_mpc=overrides.distance)
    scale, distance = luminosity_scale(spectrum, job.cosmology, flags)
    scale = scale * to_cgs
    grid = job.grid
    rows = _nearest(grid.metallicities, output.metallicities)
    columns = _nearest(grid.ages, output.ages)
    masses = output.masses * scale
    used = output.weight > 0
    by_cell = np.bincount(rows * grid.shape[1] + columns, masses).astype(float)
    cells = np.flatnonzero(by_cell)
    clipped = np.flatnonzero(output.weight[used | (output.weight == CLIPPED)] < 0)
    error = np.divide(1, output.weight, out=np.full(used.size, np.nan), where=used)
    spectra = {
        "rest_wavelength": output.wavelength,
        "rest_flux": output.flux * scale,
        "rest_error": error * scale,
    }
    record = {name: padded(values, job.saved_pixels) for name, values in spectra.items()} | {
        "distance": distance,
        "snr_pixel": np.median((output.flux * output.weight)[used]),
        "pixel_width": np.median(np.diff(output.wavelength)),
        "wavelength_min": output.wavelength[used][0],
        "wavelength_max": output.wavelength[used][-1],
        "n_masked": np.sum(output.weight == MASKED),
        "n_flagged": np.sum(output.weight == FLAGGED),
    }
    extras = {
        **population_properties(
            masses,
            grid.r_band_light[rows, columns],
            output.surviving,
            np.log10(output.ages),
            np.log10(output.metallicities),
        ),
        "n_pixels": output.n_pixels,
        "model": padded(output.model * scale, job.saved_pixels),
        "used": np.pad(used, (0, job.saved_pixels - used.size)),
    }
    solution = Solution(
        cells, by_cell[cells], output.chi2, output.a_v, output.broadening, output.velocity, clipped
    )
    return Outcome(
        name,
        flags=tuple(flags),
        has_mass="no_mass" not in flags,
        record=record,
        solutions={"starlight": solution},
        extras={"starlight": extras},
    )


def _import(job: FitJob, entries: Sequence[Entry], overrides: Overrides) -> list[Outcome]:
    outcomes = []
    for entry in entries:
        try:
            outcomes.append(_imported(job, entry_name(entry), read_output(Path(entry.path)), overrides))
        except Exception as error:  # one bad file never stops the rest
            outcomes.append(Outcome(entry_name(entry), describe_failure(error)))
    return outcomes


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

    def outcomes(self, items: range) -> Delayed:
        return task(_import, self.job, self._entries[items.start : items.stop], self._overrides)
