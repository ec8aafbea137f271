"""Binary tables of plain numbers and text, as NumPy records.

astropy makes an object of each header card and each column, which for an SDSS file takes as long as its fit.
"""

import re
from functools import lru_cache
from typing import Any

import numpy as np

_CARD = 80
_BLOCK = 2880
_MOST_HEADER_BLOCKS = 100
_TYPES = {"L": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_LAYOUT_KEYS = (b"XTENSION", b"NAXIS1 ", b"TFIELDS", b"TTYPE", b"TFORM", b"TZERO", b"TSCAL", b"TDIM", b"END ")
_VALUE = re.compile(r"(\w+) *= +(?:'([\w ]*)'|(\d+)) *(?:/.*)?")


@lru_cache(maxsize=16)  # the files of a survey share a few layouts
def _record_type(cards: tuple[bytes, ...]) -> np.dtype | None:
    matches = [_VALUE.fullmatch(card.decode("latin-1")) for card in cards[:-1]]
    header = {match[1]: match[3] or match[2].strip() for match in matches if match}
    count = int(header["TFIELDS"]) if header.get("TFIELDS", "").isdecimal() else 0
    # Any further card is a scale, a shape or a repeat, or was not understood.
    if header.get("XTENSION") != "BINTABLE" or not len(matches) == len(header) == 2 * count + 3:
        return None
    fields = []
    for n in range(1, count + 1):
        name = header.get(f"TTYPE{n}")
        form = re.fullmatch(r"([1-9]\d{0,5})?([ALBIJKED])", header.get(f"TFORM{n}", ""))
        if not (name and form):
            return None
        size = int(form[1] or 1)
        kind = f"S{size}" if form[2] == "A" else _TYPES[form[2]]
        fields.append((name.lower(), kind, (size,) if size > 1 and form[2] != "A" else ()))
    is_distinct = len({field[0] for field in fields}) == count
    return (
        np.dtype(fields) if is_distinct and str(np.dtype(fields).itemsize) == header.get("NAXIS1") else None
    )


def _cards(header: bytes) -> list[bytes]:
    return [header[start : start + _CARD] for start in range(0, len(header), _CARD)]


def _table_at(file: Any, start: int, most_bytes: int) -> tuple[str, np.ndarray] | None:
    file.seek(start)
    cards: list[bytes] = []
    for _ in range(_MOST_HEADER_BLOCKS):
        block = _cards(file.read(_BLOCK))
        cards += block
        if b"END".ljust(_CARD) in block:
            break
    else:
        return None
    record = _record_type(tuple(card for card in cards if card.startswith(_LAYOUT_KEYS)))
    rows = _VALUE.fullmatch(cards[4].decode("latin-1")) if len(cards) > 4 else None
    if record is None or not (rows and rows[1] == "NAXIS2" and rows[3]):
        return None
    span = -(-int(rows[3]) * record.itemsize // _BLOCK) * _BLOCK
    if span > most_bytes or len(content := file.read(span)) < span:
        return None
    names = [_VALUE.fullmatch(card.decode("latin-1")) for card in cards if card.startswith(b"EXTNAME ")]
    name = (names[0][2] or "").strip().upper() if names and names[0] else ""
    return name, np.frombuffer(content, record, int(rows[3]))


def plain_records(hdu: Any, most_bytes: int = 2**24) -> np.ndarray | None:
    """Read a table as records, with names in lower case.

    Returns None for any table that needs astropy's reader.
    """
    place = hdu.fileinfo()
    table = None if hdu.is_image else _table_at(place["file"], place["hdrLoc"], most_bytes)
    return table[1] if table else None


def plain_table_after(hdu: Any, most_bytes: int = 2**24) -> tuple[str, np.ndarray] | None:
    """Give the name and the records of the next extension, whose header astropy then need not parse."""
    place = hdu.fileinfo()
    return _table_at(place["file"], place["datLoc"] + place["datSpan"], most_bytes)
