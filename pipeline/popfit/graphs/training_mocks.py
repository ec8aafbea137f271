"""The tasks that make and fit a calibration's mocks."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from popfit.analysis.mock_features import describe_mocks
from popfit.calibration.intervals import Names
from popfit.calibration.observing import Mock, Telescope
from popfit.calibration.realism import emission_lines, real_tile
from popfit.calibration.training import (
    PER_TILE,
    ObservedPixels,
    Observer,
    Selection,
    TrainingSettings,
    choose_galaxies,
    tile_of,
)
from popfit.errors import PopfitError
from popfit.explore.reread import prepared_again
from popfit.graphs.atlas import make_galaxies, synthesiser
from popfit.graphs.fit_job import FitJob
from popfit.models.settings import FitSettings
from popfit.readers.libraries import LibraryRef, template_grid
from popfit.schema.fits import PROPERTIES
from popfit.schema.quantity import RETRY_LATER
from popfit.stores.from_dataset import Source
from popfit.stores.records import origin_of
from popfit.stores.settings import from_attrs
from popfit.stores.store import open_store
from popfit.support.files.transient import transient_cause
from popfit.support.numerics.arrays import Arrays
from popfit.synthesis.galaxies import TILE

_KEPT = ("flux", "u_r", *(f"{name}_true" for name in PROPERTIES))
_TO_READ_AGAIN = (
    "source",
    "source_checksum",
    "source_index",
    "redshift",
    "ebv",
    "distance",
    "vacuum",
    "bin_map",
    "disperser",
    "further_sources",
)


def _galaxies(library: LibraryRef, settings: TrainingSettings, block: range) -> Arrays:
    parts = []
    atlas = settings.atlas(library.load())
    for start in range(block.start - block.start % PER_TILE, block.stop, PER_TILE):
        first = tile_of(start)
        if settings.systematics:
            tile = real_tile(synthesiser(library, atlas), atlas, settings.systematics, first)
        else:
            tile = make_galaxies(library, atlas, range(first, first + TILE))
        rows = choose_galaxies(tile["magnitude"], first)[max(block.start - start, 0) : block.stop - start]
        parts.append(chosen := {name: values[rows] for name, values in tile.items()})
        if settings.systematics:
            chosen["flux"] = chosen["flux"] + emission_lines(chosen, atlas.wavelength)
    return {name: np.concatenate([part[name] for part in parts]) for name in _KEPT}


def lent_rows(fits: xr.Dataset, positions: Sequence[int]) -> xr.Dataset:
    """Load what it takes to read the spectra at these flat positions again, along the dimension ``lent``."""
    lent = np.unique(positions)
    places = zip(fits["name"].dims, np.unravel_index(lent, fits["name"].shape), strict=True)
    rows = (
        fits[[name for name in _TO_READ_AGAIN if name in fits]]
        .isel({dim: xr.Variable("lent", at) for dim, at in places})
        .assign_coords(lent=lent)
        .compute()
    )
    rows.encoding = fits.encoding
    return rows


def _own_pixels(run: Source, positions: list[int]) -> dict[int, ObservedPixels]:
    """Of the run's spectra whose files are still there. ``run`` is its store, or its ``lent_rows``."""
    rows = run if isinstance(run, xr.Dataset) else lent_rows(open_store(run, "fits", lazy=False), positions)
    found = {}
    grid = template_grid(
        LibraryRef(rows.attrs["library_path"], rows.attrs["library_checksum"]),
        from_attrs(FitSettings, rows.attrs["settings"]),
    )
    for position in positions:
        one = rows.sel(lent=position)
        one.encoding = rows.encoding
        if (origin := origin_of(one)) is None:
            continue
        try:
            prepared = prepared_again(one, origin, grid)
        except PopfitError as error:
            if RETRY_LATER in str(error) or transient_cause(error):
                raise
        else:
            for spectrum in prepared.spectra[:1]:
                span = slice(spectrum.chosen[0], spectrum.chosen[-1] + 1)
                found[position] = ObservedPixels(
                    spectrum.wavelength[span],
                    spectrum.error[span],
                    ~spectrum.usable[span],
                    spectrum.resolution_kms[span] if spectrum.fitted.excess_variance.any() else None,
                )
    return found


def _atlas_mocks(
    job: FitJob, settings: TrainingSettings, block: range
) -> Callable[[int, ObservedPixels | None, list[int]], list[Mock]]:
    galaxies = _galaxies(job.library, settings, block)

    def observe(instrument: int, own: ObservedPixels | None, rows: list[int]) -> list[Mock]:
        observer = Observer(job.library.load(), settings, settings.instruments[instrument], own)
        return [
            Mock(
                galaxy=observer.observe(galaxies["flux"][row], block[row]),
                truth={name: galaxies[f"{name}_true"][row] for name in PROPERTIES},
                snr=settings.snr_of(block[row]),
                u_r=galaxies["u_r"][row],
            )
            for row in rows
        ]

    return observe


def _any_mocks(
    job: FitJob, settings: TrainingSettings, block: range
) -> Callable[[int, ObservedPixels | None, list[int]], list[Mock]]:
    def observe(instrument: int, own: ObservedPixels | None, rows: list[int]) -> list[Mock]:
        library = job.library.load_for(job.settings)
        telescope = Telescope(library, settings, instrument, own, job.filters.load())
        return [telescope.observe(block[row], job.settings.dust) for row in rows]

    return observe


def _groups(job: FitJob, settings: TrainingSettings, block: range) -> dict[tuple[int, Selection], list[int]]:
    """Gather the rows that share an instrument and a choice of pixels."""
    groups: dict[tuple[int, Selection], list[int]] = {}
    for row, index in enumerate(block):
        instrument, selection = settings.set_up(index)
        if not (settings.spectra or settings.redshifts):
            instrument = settings.instruments.index(settings.instruments[instrument])
        # To share a scan, mocks must keep the same pixels. They have no outliers to lose.
        selection = selection._replace(clip=0.0) if job.settings.scan == "grid" else selection
        groups.setdefault((instrument, selection), []).append(row)
    return groups


def fit_training_mocks(
    job: FitJob, settings: TrainingSettings, names: Names, run: Source, block: range
) -> Arrays:
    """Make and fit a block of mocks. ``run`` holds the spectra that lend their pixels, if any do."""
    observe = (_atlas_mocks if job.settings.named_model.is_calibrated_on_atlas else _any_mocks)(
        job, settings, block
    )
    groups = _groups(job, settings, block)
    own = (
        _own_pixels(run, sorted({settings.spectra[number] for number, _ in groups}))
        if settings.spectra
        else {}
    )
    shape = len(block), len(job.settings.methods)
    arrays = {
        "features": np.empty((*shape, len(names.features))),
        "fitted": np.empty((*shape, len(names.properties))),
        "true": np.empty((len(block), len(names.properties))),
        "u_r": np.empty(len(block)),
        "mock_snr": np.empty(len(block)),
    }
    for (instrument, selection), rows in groups.items():
        analysis = replace(
            job, settings=replace(job.settings, mask=selection.mask, clip=selection.clip)
        ).analysis
        mocks = observe(instrument, own.get(settings.spectra[instrument]) if own else None, rows)
        spectra = [mock.galaxy for mock in mocks]
        described = describe_mocks(spectra, analysis, names)
        arrays["features"][rows], arrays["fitted"][rows] = described
        arrays["true"][rows] = [[mock.truth[name] for name in names.properties] for mock in mocks]
        arrays["u_r"][rows] = [mock.u_r for mock in mocks]
        arrays["mock_snr"][rows] = [mock.snr for mock in mocks]
    return arrays
