"""Text files as people save them: any Unicode encoding, delimiter and decimal mark."""

import codecs
import csv
import gzip
import re
import tomllib
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from popfit.errors import PopfitError, UsageError, one_line
from popfit.support.numerics.arrays import Floats

MAX_TEXT_BYTES = 256 * 2**20
Row = tuple[int, list[str]]  # line number and cells

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MISSING = {"", "--", "-", "na", "n/a", "#n/a", "null", "none", "indef"}
_NUMBER = re.compile(
    r"[-+−]?((\d[\d.,]*|[.,]\d+)([eEdD]?[-+−]\d+|[eEdD]\d+)?|nan|inf(inity)?)", re.IGNORECASE
)
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_WORDS = re.compile(r'(?:"[^"]*")+|(?:[^\s(\[]|\s*\([^)]*\)|\s*\[[^\]]*\]|[(\[])+')
_QUOTED = r'(?:[^"]|"")*+'
_OPEN_CELL = re.compile(rf'(?:(?<![^,;|\s])"{_QUOTED}"|[^"]|(?<=[^,;|\s])")*+"{_QUOTED}')
_END_OF_CELL = re.compile(rf'{_QUOTED}"(?![^,;|\s])')
_MOST_LINES_IN_A_CELL = 50


class FormatError(PopfitError):
    """A file's content is wrong. The caller adds the file's name."""


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES, partial: bool = False) -> bytes:
    """Read a file, unzipped if need be.

    With ``partial``, read only the first ``limit`` bytes.
    """
    try:
        with path.open("rb") as stream:
            zipped = stream.read(2) == b"\x1f\x8b"
        too_large = not partial and path.stat().st_size > limit
        with gzip.open(path) if zipped else path.open("rb") as source:
            content = b"" if too_large else source.read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FormatError(f"truncated or damaged gzip file ({one_line(error)})") from None
    except OSError as error:
        raise FormatError(f"cannot be read ({error.strerror})") from None
    if too_large or (len(content) > limit and not partial):
        raise FormatError(f"larger than the limit of {limit // 2**20} MB")
    return content[:limit]


def decode(content: bytes) -> str:
    """Decode text in any Unicode encoding, or failing that as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if encoding is None and b"\0" in head:
        if max(head[0::2].count(0), head[1::2].count(0)) < 0.4 * len(head):
            raise FormatError("a binary file of no known format")
        encoding = "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Numbers are the same in every code page, so a wrong guess can only spoil a label.
        text = content.decode(encoding or "cp1252", errors="replace")
    return text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")


def is_unicode(content: bytes) -> bool:
    """Return whether the file is in one of Unicode's encodings, which need no guess."""
    if content.startswith(tuple(mark for mark, _ in _MARKS)) or b"\0" in content[:400]:
        return True
    return content.decode(errors="replace").encode() == content


def read_text(path: Path) -> str:
    return decode(read_bytes(path))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path).replace("\r\n", "\n").replace("\r", "\n"))
    except (FormatError, tomllib.TOMLDecodeError) as error:
        raise UsageError(f"{path}: {one_line(error)}") from None


def content_lines(text: str) -> list[tuple[int, str]]:
    """Return the numbered lines, less the empty ones and the empty rows of a spreadsheet."""
    return [(n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip(' \t,;|"')]


def record_lines(text: str) -> list[tuple[int, str]]:
    """Return a table's rows as ``content_lines`` does, with a blank for each line break in a quoted cell."""
    lines = text.splitlines()
    for first, line in enumerate(lines):
        last = first
        while '"' in line and not is_comment(line) and _OPEN_CELL.fullmatch(line):
            following = range(last + 1, min(last + _MOST_LINES_IN_A_CELL, len(lines)))
            end = next((n for n in following if '"' in lines[n].replace('""', "")), None)
            if end is None or not _END_OF_CELL.match(lines[end]):
                break  # a stray quote
            line = " ".join([line, *filter(None, lines[last + 1 : end + 1])])
            last = end
        lines[first : last + 1] = [line, *[""] * (last - first)]
    return content_lines("\n".join(lines))


def is_comment(line: str) -> bool:
    bare = line.lstrip(' \t"')
    return bare.startswith(("#", "!", "%", "//")) and not _SPREADSHEET_ERROR.match(bare)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def find_delimiter(line: str) -> str | None:
    """Guess a line's delimiter. None stands for runs of blanks."""
    bare = re.sub(r'"[^"]*"', "0", line).strip(" ")
    for mark in ";|\t":
        if mark in bare and not (mark == "\t" and re.search(r",\t|\t,", bare)):
            return mark
    words = bare.split()
    decimal_commas = len(words) > 1 and all(is_number(w) and w.count(",") < 2 and w[-1] != "," for w in words)
    return "," if "," in bare and not decimal_commas else None


def _unquoted(word: str) -> str:
    return word[1:-1].replace('""', '"') if word[0] == word[-1] == '"' else word.strip('"')


def split_cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        plain = not any(mark in line for mark in '"([')
        return line.split() if plain else [_unquoted(word) for word in _WORDS.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error as error:
        raise FormatError(one_line(error)) from None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def rectangular(rows: list[Row]) -> list[Row]:
    """Return the rows without empty columns at their ends. They must all be as wide."""
    width = len(rows[0][1])
    for line, cells in rows:
        if (len(cells) < width and any(rows[0][1][len(cells) :])) or any(cells[width:]):
            raise FormatError(f"line {line} has {len(cells)} columns, but line {rows[0][0]} has {width}")
    if any(len(cells) != width for _, cells in rows):
        rows = [(line, (cells + [""] * width)[:width]) for line, cells in rows]
    while width and not any(cells[width - 1] for _, cells in rows):
        width -= 1
    return rows if width == len(rows[0][1]) else [(line, cells[:width]) for line, cells in rows]


def shows_decimal_commas(cells: Iterable[str]) -> bool:
    """Return whether some numbers can only have a decimal comma, and none can only have a decimal point."""
    numbers = [bare for cell in cells if is_number(bare := cell.lstrip("<> "))]
    marks = {
        mark
        for cell in numbers
        for mark in re.findall("[.,]", cell)[-1:]
        if not _GROUPED[mark].fullmatch(cell)
    }
    return marks == {","}


def _decimal_mark(rows: Sequence[Row], columns: Sequence[int], has_commas: Callable[[], bool] = bool) -> str:
    """Find the decimal mark that the columns use.

    Raises if 1,234 or 1.234 could be read either way, unless ``has_commas`` says how the rest is written.
    """
    numbers = [(line, cells[c]) for line, cells in rows for c in columns if is_number(cells[c])]
    with_comma = [(line, cell) for line, cell in numbers if "," in cell]
    if not with_comma:
        return "."
    for _, cell in with_comma:
        if "." in cell:
            return "," if cell.rindex(",") > cell.rindex(".") else "."
    with_point = [(line, cell) for line, cell in numbers if "." in cell]
    clear_comma = any(not _GROUPED[","].fullmatch(cell) for _, cell in with_comma)
    clear_point = any(not _GROUPED["."].fullmatch(cell) for _, cell in with_point)
    if clear_comma != clear_point:
        return "," if clear_comma else "."
    if not with_point and has_commas():
        return ","
    line, cell = with_comma[0]
    raise FormatError(f"line {line}: cannot tell what the comma in {cell!r} means; save with decimal points")


def _to_float(cell: str, mark: str, line: int) -> float:
    if cell.lower() in _MISSING or set(cell) == {"*"}:  # Fortran fills a field that overflows with stars
        return np.nan
    plain = cell.replace("−", "-")
    whole, point, fraction = plain.partition(mark)
    grouping = "," if mark == "." else "."
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    if is_number(plain) and grouping not in whole + fraction:
        plain = re.sub(r"(?<=[\d.])[dD]|(?<=[\d.])(?=[-+]\d)", "e", whole + ("." if point else "") + fraction)
        try:
            return float(plain)
        except ValueError:
            pass
    raise FormatError(f"line {line}: {cell[:40]!r} is not a number")


def numeric_columns(rows: Sequence[Row], columns: Sequence[int]) -> list[Floats]:
    """Parse the given columns as numbers, with NaN for an empty cell."""
    try:
        return [np.array([cells[c] for _, cells in rows], dtype=float) for c in columns]
    except ValueError:
        mark = _decimal_mark(rows, columns)
    return [np.array([_to_float(cells[c], mark, line) for line, cells in rows]) for c in columns]


def tolerant_numbers(
    cells: Sequence[str], lines: Sequence[int], has_commas: Callable[[], bool] = bool
) -> tuple[Floats, dict[int, str]]:
    """Parse one column. A cell that is no number becomes NaN, and is returned by its position.

    ``has_commas`` tells whether the rest of its table has decimal commas, where the column leaves that open.
    """
    mark = _decimal_mark([(line, [cell]) for line, cell in zip(lines, cells, strict=True)], [0], has_commas)
    values = np.full(len(cells), np.nan)
    others = {}
    for row, cell in enumerate(cells):
        try:
            values[row] = _to_float(cell, mark, lines[row])
        except FormatError:
            others[row] = cell
    return values, others


def numeric_table(text: str) -> tuple[list[str], list[Row], str | None]:
    """Return the lines above the numbers, the rows of numbers, and their delimiter."""
    lines = content_lines(text)
    for first, (_, line) in enumerate(lines):  # noqa: B007
        if not is_comment(line):
            delimiter = find_delimiter(line)
            cells = [cell for cell in split_cells(line, delimiter) if cell.lower() not in _MISSING]
            numbers = sum(map(is_number, cells))
            if (numbers >= 2 and numbers > len(cells) / 2) or (numbers == len(cells) > 0 and delimiter):
                break
    else:
        raise FormatError("no rows of two or more numbers" if lines else "the file is empty")
    body = [
        (n, line.partition("#")[0] if " #" in line else line)
        for n, line in lines[first:]
        if not is_comment(line)
    ]
    if delimiter == "\t" and any(" " in cell for cell in split_cells(body[0][1], "\t")):
        delimiter = None
    rows = [(n, split_cells(line, delimiter)) for n, line in body]
    if delimiter == "\t" and len({len(cells) for _, cells in rows}) > 1:  # tabs that only align
        rows = [(n, line.split()) for n, line in body]
    return [line for _, line in lines[:first]], rectangular(rows), delimiter


def read_columns(path: Path, count: int) -> list[Floats]:
    """Read the first ``count`` columns of a small table of finite numbers."""
    try:
        _, rows, _ = numeric_table(read_text(path))
        if len(rows[0][1]) < count:
            raise FormatError(f"needs {count} columns")
        columns = numeric_columns(rows, range(count))
        if not (finite := np.isfinite(columns).all(axis=0)).all():
            raise FormatError(f"line {rows[int(finite.argmin())][0]} lacks a value")
    except FormatError as error:
        raise PopfitError(f"{path}: {error}") from None
    return columns
