"""Binary tables of plain numbers and text, as NumPy records.

astropy makes an object of each header card and each column, which for an SDSS file takes as long as its fit.
"""

import re
from functools import lru_cache
from typing import Any

import numpy as np

_CARD = 80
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


def plain_records(hdu: Any, most_bytes: int = 2**24) -> np.ndarray | None:
    """Read a table as records, with names in lower case.

    Returns None for any table that needs astropy's reader.
    """
    place = hdu.fileinfo()
    if hdu.is_image or place["datSpan"] > most_bytes:
        return None
    place["file"].seek(place["hdrLoc"])
    header = place["file"].read(place["datLoc"] - place["hdrLoc"])
    cards = [header[start : start + _CARD] for start in range(0, len(header), _CARD)]
    rows = _VALUE.fullmatch(cards[4].decode("latin-1"))
    record = _record_type(tuple(card for card in cards if card.startswith(_LAYOUT_KEYS)))
    if record is None or not (rows and rows[1] == "NAXIS2" and rows[3]):
        return None
    content = place["file"].read(place["datSpan"])
    fits_in = int(rows[3]) * record.itemsize <= len(content)
    return np.frombuffer(content, record, int(rows[3])) if fits_in else None
