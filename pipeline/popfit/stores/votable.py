"""VOTable 1.4, written a batch of rows at a time. astropy's writer needs the whole table."""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import IO
from xml.sax.saxutils import escape, quoteattr

from popfit.stores.table_formats import Batches, Meta, TableColumn, is_text

_START = (
    '<?xml version="1.0" encoding="utf-8"?>\n'
    '<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">\n'  # 1.4 keeps this namespace
    '<RESOURCE type="results">\n'
)
_END = "</TABLEDATA></DATA>\n</TABLE>\n</RESOURCE>\n</VOTABLE>\n"
_DATATYPES = {"b": "boolean", "i": "long", "u": "long", "f": "double"}
# VOUnits deprecates the ångström and the erg, and puts a unit that it does not know in quotes.
_UNITS = {"Angstrom": "0.1nm", "erg/(s cm2)": "mW.m**-2", "dex": "'dex'"}
_NOT_FINITE = {"nan": "NaN", "inf": "+Inf", "-inf": "-Inf"}
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _legal(text: str) -> str:
    """Spell out, as Python would, the characters that XML cannot hold in any form."""
    return _NOT_IN_XML.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _content(text: str) -> str:
    return escape(_legal(text), {"\r": "&#13;"})


def _field(name: str, column: TableColumn) -> str:
    from astropy.units import Unit

    attributes = {"name": _legal(name), "datatype": _DATATYPES.get(column.values.dtype.kind, "unicodeChar")}
    if is_text(column.values):
        attributes["arraysize"] = "*"
    if (unit := column.attrs.get("units", "1")) != "1":
        known = Unit(unit, parse_strict="silent")  # a cube's own axes may have any
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            unit = _UNITS.get(unit) or known.to_string("vounit")
        attributes["unit"] = _legal(unit)
    spelt = " ".join(f"{key}={quoteattr(value)}" for key, value in attributes.items())
    description = _content(column.attrs.get("description", ""))
    return f"<FIELD {spelt}><DESCRIPTION>{description}</DESCRIPTION></FIELD>\n"


def _cells(column: TableColumn) -> Iterable[str]:
    values = column.values.tolist()
    if is_text(column.values):
        return map(_content, values)
    if column.values.dtype == bool:
        return ("T" if value else "F" for value in values)
    return (_NOT_FINITE.get(cell, cell) for cell in map(repr, values))


def write_votable(stream: IO[bytes], batches: Batches, meta: Meta) -> None:
    stream.write(_START.encode())
    for key, value in meta.items():
        stream.write(f"<INFO name={quoteattr(key)} value={quoteattr(_legal(str(value)))}/>\n".encode())
    for number, columns in enumerate(batches(False)):
        if number == 0:
            fields = "".join(_field(name, column) for name, column in columns.items())
            stream.write(f"<TABLE>\n{fields}<DATA><TABLEDATA>\n".encode())
        for row in zip(*map(_cells, columns.values()), strict=True):
            stream.write(f"<TR><TD>{'</TD><TD>'.join(row)}</TD></TR>\n".encode())
    stream.write(_END.encode())
