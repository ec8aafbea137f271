"""The stages of the paper's experiment, one after another."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import xarray as xr

from popfit.atlas.evolution import NAMES
from popfit.atlas.settings import AtlasSettings, MockSettings
from popfit.cluster.runner import Runner
from popfit.graphs.atlas import atlas_layout, write_atlas
from popfit.graphs.evolution import write_evolution
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fit_store import written_fits
from popfit.graphs.fits import mocks_graph
from popfit.graphs.mocks import write_mocks
from popfit.graphs.residuals import reduce_residuals
from popfit.models.settings import FitSettings
from popfit.readers.libraries import LibraryRef
from popfit.stores.creation import check_disk, check_resumable
from popfit.stores.root import read_attrs
from popfit.stores.tables import table_beside

_EVOLUTION_REALISATIONS = 100
_BYTES_PER_MOCK = 4700 * 4.5


@dataclass(frozen=True)
class StudyPlan:
    folder: str
    library: LibraryRef
    atlas: AtlasSettings
    size: int
    mocks: MockSettings
    job: FitJob
    chunk: int | None
    overwrite: bool

    def _url(self, kind: str) -> str:
        return f"{self.folder}/{kind}.zarr"

    def _check(self) -> None:
        """A later stage's refusal must not come after hours of the earlier ones."""
        layout = atlas_layout(self.library, self.atlas, self.size, self.chunk)
        mocks = self.mocks
        identities = {
            "atlas": layout.identity,
            "mocks": mocks.identity(),
            "fits": self.job.identity(),
            "residuals": {},
        }
        for kind, identity in identities.items():
            check_resumable(self._url(kind), kind, identity, self.overwrite)
        if not read_attrs(self._url("atlas")):
            spectra = (mocks.galaxies or self.size) * len(mocks.snr) * (mocks.realisations + 1)
            check_disk(self.folder, layout.estimated_bytes() + spectra * _BYTES_PER_MOCK)

    @contextmanager
    def written(self, runner: Runner) -> Iterator[xr.Dataset]:
        """The residuals, while the fits are still locked."""
        atlas, mocks, fits, residuals = map(self._url, ("atlas", "mocks", "fits", "residuals"))
        table = table_beside(f"{self.folder}/table1.csv", residuals, self.overwrite)
        self._check()
        write_atlas(runner, atlas, self.library, self.atlas, self.size, self.chunk, self.overwrite)
        write_mocks(runner, atlas, mocks, self.mocks, self.chunk, self.overwrite)
        with written_fits(runner, fits, mocks_graph(runner, self.job, mocks, self.chunk), self.overwrite):
            yield reduce_residuals(runner, fits, residuals, table, self.overwrite)

    def write_evolution(self, runner: Runner) -> None:
        realisations = min(4 * self.mocks.realisations, _EVOLUTION_REALISATIONS)
        mocks = replace(
            self.mocks, galaxies=len(NAMES), realisations=realisations, snr=self.mocks.snr[:1], colours=None
        )
        pair = FitJob(self.job.library, replace(self.job.settings, methods=FitSettings.methods))
        write_evolution(runner, self.folder, self.library, mocks, pair, self.overwrite)
