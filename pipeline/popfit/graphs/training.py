"""The tasks that make and fit a calibration's mocks."""

from dataclasses import replace

import numpy as np
import xarray as xr

from popfit.analysis.training import describe_mocks
from popfit.atlas.galaxies import TILE
from popfit.calibration.intervals import Names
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
from popfit.explore.rebuild import prepared_again
from popfit.files.transient import transient_cause
from popfit.graphs.atlas import make_galaxies, synthesiser
from popfit.graphs.fit_job import FitJob
from popfit.models.settings import FitSettings
from popfit.numerics.arrays import Arrays
from popfit.readers.libraries import LibraryRef, template_grid
from popfit.schema.fits import PROPERTIES
from popfit.schema.quantity import RETRY_LATER
from popfit.stores.settings import from_attrs
from popfit.stores.store import open_store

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


def _own_pixels(run: str, positions: list[int]) -> dict[int, ObservedPixels]:
    """Of the run's spectra whose files are still there."""
    fits = open_store(run, "fits", lazy=False)
    found = {}
    grid = template_grid(
        LibraryRef(fits.attrs["library_path"], fits.attrs["library_checksum"]),
        from_attrs(FitSettings, fits.attrs["settings"]),
    )
    places = zip(fits["name"].dims, np.unravel_index(positions, fits["name"].shape), strict=True)
    rows = (
        fits[[name for name in _TO_READ_AGAIN if name in fits]]
        .isel({dim: xr.Variable("lent", at) for dim, at in places})
        .load()
    )
    for row, position in enumerate(positions):
        one = rows.isel(lent=row)
        one.encoding = fits.encoding
        try:
            prepared = prepared_again(one, grid)
        except PopfitError as error:
            if RETRY_LATER in str(error) or transient_cause(error):
                raise
        else:
            span = slice(prepared.pixels[0], prepared.pixels[-1] + 1)
            resolution = np.interp(
                prepared.wavelength[span], prepared.problem.pixels.wavelength, prepared.resolution_kms
            )
            known = prepared.problem.pixels.excess_variance.any()
            found[position] = ObservedPixels(
                prepared.wavelength[span],
                prepared.error[span],
                ~prepared.usable[span],
                resolution if known else None,
            )
    return found


def fit_training_mocks(
    job: FitJob, settings: TrainingSettings, names: Names, run: str, block: range
) -> Arrays:
    """Make and fit a block of mocks. ``run`` is the store whose spectra lend their pixels, if any do."""
    galaxies = _galaxies(job.library, settings, block)
    methods = job.settings.methods
    features = np.full((len(block), len(methods), len(names.features)), np.nan)
    fitted = np.full((*features.shape[:2], len(names.properties)), np.nan)
    groups: dict[tuple[int, Selection], list[int]] = {}
    for row, index in enumerate(block):
        instrument, selection = settings.set_up(index)
        instrument = (
            instrument if settings.spectra else settings.instruments.index(settings.instruments[instrument])
        )
        # To share a scan, mocks must keep the same pixels. They have no outliers to lose.
        selection = selection._replace(clip=0.0) if job.settings.scan == "grid" else selection
        groups.setdefault((instrument, selection), []).append(row)
    own = (
        _own_pixels(run, sorted({settings.spectra[number] for number, _ in groups}))
        if settings.spectra
        else {}
    )
    for (instrument, selection), rows in groups.items():
        grid = replace(job, settings=replace(job.settings, mask=selection.mask, clip=selection.clip)).grid
        observer = Observer(
            grid.library,
            settings,
            settings.instruments[instrument],
            own.get(settings.spectra[instrument]) if own else None,
        )
        spectra = [observer.observe(galaxies["flux"][row], block[row]) for row in rows]
        features[rows], fitted[rows] = describe_mocks(spectra, grid, job.parts, names)
    true = np.column_stack([galaxies[f"{name}_true"] for name in names.properties])
    return {
        "features": features,
        "fitted": fitted,
        "true": true,
        "u_r": galaxies["u_r"],
        "mock_snr": np.array([settings.snr_of(index) for index in block]),
    }
