"""From the inputs to their galaxies, or the reasons why there are none."""

import logging
import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import IO, Any, NamedTuple

from popfit.errors import PopfitError, one_line
from popfit.models.galaxy import Galaxy
from popfit.readers.catalogue import Entry, long_entries
from popfit.readers.companions import redshift_file
from popfit.readers.options import Overrides
from popfit.readers.remote import is_zarr, local_copy
from popfit.readers.spectra import open_spectra
from popfit.readers.spectra.raw import Contents, RawSpectrum
from popfit.readers.spectra.standard import galaxy_without_spectra, standardise
from popfit.schema.flags import EXTENSIONS_NOT_READ
from popfit.schema.quantity import RETRY_LATER
from popfit.stores.root import read_attrs
from popfit.support.files.locations import cause_of, filesystem
from popfit.support.files.transient import raise_if_transient, transient_cause, with_retries

log = logging.getLogger("popfit")

_DAMAGED_FITS = ("may have been truncated", "Error validating header", "No SIMPLE card", "missing END card")


class Item(NamedTuple):
    """A galaxy that is ready to be prepared, or the reason why there is none."""

    name: str
    galaxy: Galaxy | str
    input_units: str = ""
    not_read: str = ""


class FileSummary(NamedTuple):
    """What a first look at a file found."""

    sizes: dict[str, int]
    is_cube: bool
    pixels: int
    checksum: str
    problem: str | None = None  # an error that may pass kept it from being counted
    bands: tuple[str, ...] = ()
    further: tuple[str, ...] = ()  # the checksums of the galaxy's other files

    @property
    def length(self) -> int:
        return math.prod(self.sizes.values())


UNREADABLE = FileSummary({}, False, 0, "unreadable")
NO_FILE = FileSummary({}, False, 0, "none")
UNREACHABLE = "unreachable"  # in place of a checksum


def _size_and_crc(streams: Iterable[IO[bytes]]) -> str:
    size = crc = 0
    for stream in streams:
        with stream:
            while block := stream.read(2**22):
                size = size + len(block)
                crc = zlib.crc32(block, crc)
    return f"{size}-{crc:08x}"


def file_checksum(location: str) -> str:
    if is_zarr(location):
        system, inside = filesystem(location)
        fingerprint = read_attrs(location).get("fingerprint")
        return fingerprint or _size_and_crc(system.open(file, "rb") for file in sorted(system.find(inside)))
    with local_copy(location) as path:
        return _size_and_crc(file.open("rb") for file in (path, redshift_file(path)) if file)


def _most_pixels(contents: Contents) -> int:
    spectra = contents.read(0, 1 if contents.is_cube else contents.length)
    return max(sum(len(arm.flux) for arm in (raw, *raw.arms)) for raw in spectra)


def _summarise(entry: Entry, overrides: Overrides, count_pixels: bool) -> FileSummary:
    summary = UNREADABLE
    try:
        summary = summary._replace(checksum=file_checksum(entry.path))
        with open_spectra(entry.path, overrides) as contents:
            if all(contents.sizes.values()):
                summary = summary._replace(
                    sizes=contents.sizes or summary.sizes, is_cube=contents.is_cube, bands=contents.bands
                )
            if count_pixels:
                summary = summary._replace(pixels=_most_pixels(contents))
    except Exception as error:
        raise_if_transient(error)
        log.debug("cannot survey %s", entry.path, exc_info=True)
    return summary


def _summarise_galaxy(entry: Entry, overrides: Overrides, count_pixels: bool) -> FileSummary:
    """Take several files for one row. If any cannot be read, none counts."""
    files = [_summarise(one, overrides, count_pixels) for one in (entry, *entry.further)]
    if any(one.checksum == UNREADABLE.checksum for one in files):
        return UNREADABLE
    return FileSummary(
        sizes={},
        is_cube=False,
        pixels=sum(one.pixels for one in files),
        checksum=files[0].checksum,
        bands=tuple(band for one in files for band in one.bands),
        further=tuple(one.checksum for one in files[1:]),
    )


def summarise_file(entry: Entry, overrides: Overrides, count_pixels: bool) -> FileSummary:
    """Count a file's spectra and take its checksum.

    A file that cannot be read counts as one spectrum, which will carry the reason.
    """
    if not entry.path:
        return NO_FILE
    if entry.long:
        return FileSummary(
            {"row": entry.long.rows}, False, 0, file_checksum(entry.path), bands=entry.long.bands
        )
    summarise = _summarise_galaxy if entry.further else _summarise
    try:
        return with_retries(lambda: summarise(entry, overrides, count_pixels))
    except Exception as error:
        return UNREADABLE._replace(checksum=UNREACHABLE, problem=describe_failure(error))


def describe_failure(error: Exception) -> str:
    if cause := transient_cause(error):
        return f"{RETRY_LATER} ({cause_of(cause)}); repeat the command to try again"
    if isinstance(error, PopfitError):
        return one_line(error)
    if isinstance(error, FileNotFoundError):
        return "cannot be read (No such file or directory)"
    if any(sign in str(error) for sign in _DAMAGED_FITS):
        return "truncated or damaged FITS file"
    return f"cannot be read ({type(error).__name__}: {one_line(error)})"


def printable(name: str) -> str:
    """Escape whatever is not valid UTF-8 in a file's name, since stores and tables require UTF-8."""
    return name if name.isascii() else name.encode(errors="backslashreplace").decode()


def as_item(name: str, raw: RawSpectrum, overrides: Overrides) -> Item:
    """Standardise a spectrum, or record why that failed."""
    try:
        return Item(name, *standardise(raw, overrides))
    except Exception as error:  # one bad spectrum never stops the rest
        raise_if_transient(error)
        return Item(name, describe_failure(error))


def entry_name(entry: Entry) -> str:
    return printable(entry.name or entry.path.rstrip("/").rpartition("/")[2])


def entry_overrides(entry: Entry, overrides: Overrides) -> Overrides:
    """Add a catalogue's values to the overrides.

    An option wins over a catalogue, which wins over the file.
    """
    listed: dict[str, Any] = {
        role: value
        for role, value in entry.values
        if not math.isnan(value) and getattr(overrides, role) is None
    }
    if entry.disperser and not (overrides.fwhm or overrides.resolving_power or overrides.disperser):
        listed["disperser"] = entry.disperser
    return replace(overrides, **listed)


def read_raw(entry: Entry, contents: Contents, start: int, stop: int) -> list[RawSpectrum]:
    """Read spectra ``start`` to ``stop``, with what the catalogue says of their file."""
    if not contents.length:
        raise PopfitError("holds no spectra")
    spectra = [_as_listed(entry, raw) for raw in contents.read(start, stop)]
    for raw in spectra:
        raw.flags += [EXTENSIONS_NOT_READ] if contents.not_read else []
    return spectra


def _as_listed(entry: Entry, raw: RawSpectrum) -> RawSpectrum:
    raw.position = entry.position or raw.position
    raw.photometry = entry.photometry or raw.photometry
    raw.flags = [*raw.flags, *entry.flags]
    if any(math.isnan(value) for _, value in entry.values):
        raw.needs_redshift = True
    elif "redshift" in (listed := dict(entry.values)):  # which --redshift find keeps as the given one
        raw.redshift = listed["redshift"]
    return raw


def _without_a_file(entry: Entry, overrides: Overrides) -> Item:
    raw = _as_listed(entry, RawSpectrum(redshift=dict(entry.values).get("redshift")))
    listed = entry._replace(values=tuple(pair for pair in entry.values if pair[0] != "redshift"))
    try:
        return Item(
            entry_name(entry),
            entry.problem
            or galaxy_without_spectra(raw, entry_overrides(listed, overrides), entry.redshift_error),
        )
    except PopfitError as error:
        return Item(entry_name(entry), describe_failure(error))


def _of_long_catalogue(entry: Entry, overrides: Overrides, rows: range) -> list[Item]:
    try:
        return [_without_a_file(one, overrides) for one in with_retries(lambda: long_entries(entry, rows))]
    except (PopfitError, OSError) as error:
        return [Item(f"row {row + 1}", describe_failure(error)) for row in rows]


def _from_several_files(entry: Entry, overrides: Overrides) -> Item:
    """The first file sets the redshift of the others."""
    items: list[Item] = []
    galaxies: list[Galaxy] = []
    for one in (entry._replace(further=()), *entry.further):
        own = overrides
        if galaxies:
            own = replace(overrides, redshift="find" if galaxies[0].redshift_range else galaxies[0].redshift)
        [item] = load_spans(one._replace(problem=one.problem or entry.problem), own, [range(1)], None, True)
        if isinstance(item.galaxy, str):
            return Item(entry_name(entry), f"{item.galaxy} (in {printable(one.path)})")
        items.append(item)
        galaxies.append(item.galaxy)
    return items[0]._replace(galaxy=galaxies[0].with_spectra_of(galaxies[1:]))


def load_items(
    entry: Entry, overrides: Overrides, start: int, stop: int, counted: int | None = None
) -> list[Item]:
    """Load galaxies ``start`` to ``stop`` of one input, which held ``counted`` when the run began."""
    if not entry.path:
        return [_without_a_file(entry, overrides)]
    if entry.long:
        return _of_long_catalogue(entry, overrides, range(start, stop))
    if entry.further:
        return [_from_several_files(entry, overrides)]
    return load_spans(entry, overrides, [range(start, stop)], counted)


def load_spans(
    entry: Entry, overrides: Overrides, spans: Sequence[range], counted: int | None, only_one: bool = False
) -> list[Item]:
    """Load several runs of spectra, opening their file once."""
    name = entry_name(entry)
    overrides = entry_overrides(entry, overrides)

    def load() -> list[Item]:
        if entry.problem:
            raise PopfitError(entry.problem)
        with open_spectra(entry.path, overrides) as contents:
            if only_one and contents.length > 1:
                raise PopfitError(f"holds {contents.length} spectra, so it cannot be one of a galaxy's files")
            if counted and contents.length and contents.length != counted:
                raise PopfitError(
                    f"holds {contents.length} spectra, but held {counted} when the run began; pass --update"
                )
            items = [
                as_item(f"{name}[{raw.label}]" if contents.length > 1 else name, raw, overrides)
                for span in spans
                for raw in read_raw(entry, contents, span.start, span.stop)
            ]
            return [item._replace(not_read=" ".join(contents.not_read)) for item in items]

    try:
        return with_retries(load)
    except Exception as error:  # readers of other people's files fail in every way there is
        return [Item(name, describe_failure(error))] * sum(map(len, spans))
