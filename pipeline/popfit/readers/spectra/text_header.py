"""What the lines above a text file's numbers say: the columns' names, their units, and the medium."""

import re
from dataclasses import dataclass, field

from popfit.errors import SpectrumError
from popfit.readers.spectra.names import find_roles, has_spectrum, parse_name, role_of
from popfit.readers.spectra.tables import IS_A_CATALOGUE
from popfit.readers.spectra.units import is_telling_unit, parse_unit
from popfit.support.files.text import find_delimiter, is_comment, is_number, split_cells

_DEPTH = 40
_BY_POSITION = ("wavelength", "flux", "error", "flag")
_BRACKETS = re.compile(r"\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)")
_PLACEHOLDER = re.compile(r"(col(umn)?|c|v)?_?\d+|d?[xy](_?err)?|e_?y", re.IGNORECASE)
_NOT_OF_A_SPECTRUM = re.compile(
    r"airmass|exp(osure)?_?time|seeing|frame|[mhb]?jd|time|phase|ra|dec|(ab_?)?mag(nitude)?|(log_?)?(age|mass)"
    r"|transmission|throughput|response|efficiency|extinction|sensitivity|sky|pix(el)?|index|radius",
    re.IGNORECASE,
)
_FLUX_UNIT = re.compile(
    r"\W*(?:bunit|flux[ _]?units?|units? of (?:the )?flux)\s*[:=]\s*['\"]?([^'\"]+)", re.IGNORECASE
)


@dataclass
class TextHeader:
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    unknown: list[str] = field(
        default_factory=list
    )  # a line that could be a title, or names that mean nothing
    keywords: dict[str, str] = field(default_factory=dict)

    def unit(self, column: int) -> str | None:
        return self.units[column].strip("-") and self.units[column] if column < len(self.units) else None


def unit_cells(line: str, delimiter: str | None) -> list[str] | None:
    """Return the cells of a row of units, or None if the line is not one."""
    bracketed = _BRACKETS.findall(line)
    cells = (
        bracketed
        if bracketed and not _BRACKETS.sub("", line).strip(" \t,;|-") and delimiter is None
        else split_cells(line, delimiter)
    )
    cells = [cell[1:-1].strip() if _BRACKETS.fullmatch(cell) else cell for cell in cells]
    stated = [cell for cell in cells if cell.strip("-") and not is_number(cell)]
    return (
        cells if stated and parse_unit(stated[0]) is not None and any(map(is_telling_unit, stated)) else None
    )


def _are_all_units(cells: list[str]) -> bool:
    return not role_of(cells[0]) and all(is_telling_unit(cell) for cell in cells if role_of(cell))


def _keywords(above: list[str]) -> dict[str, str]:
    """Read the flux unit and the medium from the lines above the numbers.

    A redshift is not taken from a comment, which leaves open whether it has been removed.
    """
    units = [match[1].strip(" ,;\t") for line in above if (match := _FLUX_UNIT.match(line))]
    keywords = {"BUNIT": units[-1]} if units and parse_unit(units[-1]) is not None else {}
    words = " ".join(line for line in above if re.search("wave|lambda|medium|airorvac", line, re.IGNORECASE))
    media = set(re.findall(r"(?<![a-z])(vac|air)(?:uum|uo)?(?![a-z])", words.lower()))
    denied = re.search(r"\b(not|no|false)\b", words, re.IGNORECASE)
    return keywords | ({"MEDIUM": media.pop()} if len(media) == 1 and not denied else {})


def _judge_unknown(names: list[str], is_certain: bool) -> list[str]:
    """Judge a line with as many words as columns, too few of them known.

    Returns the words, or none if they are placeholders, and raises if they are not a spectrum's.
    ``is_certain`` rules out a title.
    """
    roles = [role_of(name) for name in names]
    misplaced = any(
        role in _BY_POSITION[:2] and _BY_POSITION.index(role) != n for n, role in enumerate(roles)
    )
    foreign = sum(bool(_NOT_OF_A_SPECTRUM.fullmatch(re.sub(r"\s*[(\[].*", "", name))) for name in names)
    if all(_PLACEHOLDER.fullmatch(name) for name in names):
        return []
    if foreign > (not is_certain and len(names) > 2 and not any(roles)) or (
        is_certain and (misplaced or not any(roles))
    ):
        raise SpectrumError(
            f"cannot find wavelength and flux among columns {', '.join(names)}; give --columns"
        )
    return names


def read_header(above: list[str], width: int, delimiter: str | None, judges: bool) -> TextHeader:
    """Read the names, units and keywords above a text file's numbers.

    The names are those nearest above the numbers. Unless it ``judges``, the user has named the columns.
    """
    header = TextHeader(keywords=_keywords(above))
    if judges and any(
        "path" in map(role_of, re.split(r"[\s,;]+", line)) for line in above[-1:] if not is_comment(line)
    ):
        raise SpectrumError(IS_A_CATALOGUE)
    nearest: tuple[list[str], bool] | None = None
    for depth, line in enumerate(reversed(above[-_DEPTH:])):
        bare = re.sub(r"^[\s#!%/]*((columns?|units?)\s*:)?", "", line, flags=re.IGNORECASE)
        for mark in dict.fromkeys([delimiter, find_delimiter(bare), None]):
            names = split_cells(bare, mark)
            is_remark = all(map(role_of, names[:width])) and not any(map(role_of, names[width:]))
            names = names[:width] if is_remark or not any(names[width:]) else names
            known = sum(bool(parse_name(name).role) for name in names) > 1
            if known and not header.units and unit_cells(bare, mark) and _are_all_units(names):
                continue  # flam is a unit as well as a name
            if known and len(names) == width:
                find_roles(names)  # refuses namesakes
                header.names = names
                return header
            roles = find_roles(names) if known else {}
            if (
                has_spectrum(roles)
                and not is_comment(line)
                and mark == delimiter
                and len(names) == len(roles)
            ):
                raise SpectrumError(f"the header names {len(names)} columns, but the rows have {width}")
        cells = split_cells(bare, delimiter)
        if (units := unit_cells(bare, delimiter)) and len(units) <= width:
            header.units = units
        elif (
            depth <= bool(header.units)
            and len(cells) == width
            and all(cells)
            and not any(map(is_number, cells))
        ):
            nearest = cells, delimiter is not None
    header.unknown = _judge_unknown(*nearest) if nearest and judges else []
    return header
