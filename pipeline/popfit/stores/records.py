"""A galaxy's record: where its data came from, and what was decided for it. Its row holds both."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import xarray as xr

from popfit.analysis.stored_fits import stored_decisions
from popfit.models.decisions import Decisions
from popfit.models.settings import FitSettings
from popfit.stores.layout import BATCH, blocks_of
from popfit.stores.settings import from_attrs

# A store lacks any of the last three that would be empty in every row.
ORIGIN_VARIABLES = (
    "source",
    "source_checksum",
    "source_index",
    "source_listing",
    "further_sources",
    "source_name",
)


class InputFile(NamedTuple):
    """Where one spectrum came from."""

    path: str
    position: int  # in the file
    checksum: str
    disperser: str = ""  # that a catalogue gave


def further_text(files: Iterable[InputFile]) -> str:
    return json.dumps(files, ensure_ascii=False) if (files := list(files)) else ""


class Origin(NamedTuple):
    """A galaxy's inputs, as the variables of ``ORIGIN_VARIABLES`` hold them."""

    path: str  # of its first spectrum, or empty
    checksum: str  # of that file, and then the values and the name that a catalogue gave
    position: int
    listing: str = ""  # a digest of its bands and position
    further: str = ""
    name: str = ""

    @property
    def file_checksum(self) -> str:
        return self.checksum.partition(" ")[0]

    @property
    def files(self) -> list[InputFile]:
        first = [InputFile(self.path, self.position, self.file_checksum)] if self.path else []
        return first + [InputFile(*file) for file in json.loads(self.further or "[]")]

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for rows that must have equal results. A file may move to another folder."""
        files = (file._replace(path=file.path.rpartition("/")[2]) for file in self.files)
        return *files, self.checksum, self.listing

    @property
    def label(self) -> str:
        """What a galaxy is known by, even once its data have changed."""
        return self.path or self.name


def origins_of(columns: Mapping[str, Any]) -> Iterator[Origin]:
    """``columns`` holds arrays along the rows, in memory or in a store."""
    length = columns["source"].shape[0]
    for rows in blocks_of(length, BATCH):
        parts = (
            columns[name][rows.start : rows.stop].tolist() if name in columns else [""] * len(rows)
            for name in ORIGIN_VARIABLES
        )
        yield from map(Origin._make, zip(*parts, strict=True))


def cube_origin(attrs: Mapping[str, Any], position: int) -> Origin:
    [checksum] = attrs["inputs"].values()
    return Origin(attrs["input_path"], checksum, position)


def origin_of(one: xr.Dataset) -> Origin | None:
    """Read that of one galaxy's fits. Data that were passed in memory have none."""
    if "source" in one:
        return Origin._make(one[name].item() if name in one else "" for name in ORIGIN_VARIABLES)
    return cube_origin(one.attrs, int(one["source_index"])) if "input_path" in one.attrs else None


class Record(NamedTuple):
    origin: Origin | None
    decisions: Decisions

    @classmethod
    def of(cls, fit: xr.Dataset) -> "Record":
        """Read that of one galaxy, from its fit by any one method."""
        settings = from_attrs(FitSettings, fit.attrs["settings"])
        cosmology = fit.attrs["reading"]["cosmology"]
        return cls(origin_of(fit), stored_decisions(fit.variables, settings, cosmology))
