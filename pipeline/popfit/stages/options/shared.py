"""Options that most commands have."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from popfit.cluster.placement import Placement
from popfit.support.options import Location
from popfit.support.options.checks import OUTPUT_PATH, SWITCH, Check, count, deferred
from popfit.support.options.declare import MODEL, OUTPUT, PLACE, argument, group

if TYPE_CHECKING:
    from popfit.readers.libraries import LibraryRef

Unused = dict[str, str]  # options that would have no effect, and why


def read_by(function: str, placeholder: str = "PATH") -> Check[Any]:
    """Check an option with a function of ``readers/option_files.py``."""
    return deferred(f"popfit.readers.option_files:{function}", placeholder)


LIBRARY = read_by("read_library")


def library_option(
    text: str = "A folder of GALAXEV, MILES or XSL models, pPXF's .npz, or a STARLIGHT base (BC03).",
) -> LibraryRef | None:
    return MODEL.option(None, text, LIBRARY)


def chunk_size_option() -> int | None:
    return PLACE.option(None, "Rows in a chunk of the store. Results do not depend on it.", count(1, 100_000))


def output_argument(text: str = "The zarr store to write.") -> Location:
    return argument(text, OUTPUT_PATH, changes_results=False)


def output_option(
    text: str = "The zarr store to write: a path or an fsspec URL.", needed: bool = False
) -> Any:
    return OUTPUT.option(None, text, OUTPUT_PATH, needed_by_command=needed, spellings=("-o", "--output"))


def table_option(text: str = "Also write a table: .csv, .ecsv, .fits, .parquet or .vot.") -> Location | None:
    return OUTPUT.option(None, text, read_by("check_table", "FILE"))


class CommandOptions:
    def validate(self) -> None:
        """Refuse what is wrong without opening an input. A recipe does this for all its steps first."""

    def unused(self) -> Unused:
        """List the options that would have no effect beside the others. The user is warned of any given."""
        return {}


@dataclass(frozen=True, kw_only=True)
class WritingOptions(CommandOptions):
    library: LibraryRef | None = library_option()
    overwrite: bool = OUTPUT.option(
        False, "Replace popfit's earlier output, where the same command would otherwise continue it.", SWITCH
    )


@dataclass(frozen=True, kw_only=True)
class ClusterOptions(WritingOptions):
    where: Placement = group(Placement)

    def unused(self) -> Unused:
        return {"dashboard": "only a local cluster serves one"} if self.where.is_remote else {}
