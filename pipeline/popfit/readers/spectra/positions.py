"""Positions on the sky, in degrees or in hours and sexagesimal degrees."""

import math
import re
from typing import Any

Position = tuple[float, float]

_SEXAGESIMAL = re.compile(r"([-+−]?)(\d+)[\s:hd°]+(\d+)[\s:m'′]+(\d+(?:[.,]\d*)?)[s\"″]?")


def _degrees(value: Any, per_unit: float) -> float:
    text = (value.decode() if isinstance(value, bytes) else str(value)).strip()
    if parts := _SEXAGESIMAL.fullmatch(text):
        size = int(parts[2]) + int(parts[3]) / 60 + float(parts[4].replace(",", ".")) / 3600
        return (1 if "d" in text or "°" in text else per_unit) * (-size if parts[1] in ("-", "−") else size)
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan


def position(ra: Any, dec: Any, unit: Any = None) -> Position | None:
    """Parse RA and Dec into degrees, or return None for whatever is not a position.

    Files write 0, 0 or −999 for a position that they do not know.
    """
    scales = {
        "rad": (180 / math.pi, 180 / math.pi),
        "h": (15.0, 1.0),
        "hourangle": (15.0, 1.0),
        "hours": (15.0, 1.0),
    }
    is_decimal = not _SEXAGESIMAL.fullmatch(str(ra).strip())
    by_ra, by_dec = scales.get(str(unit).strip().lower(), (1, 1)) if is_decimal else (1, 1)
    degrees = by_ra * _degrees(ra, 15), by_dec * _degrees(dec, 1)
    return degrees if 0 <= degrees[0] <= 360 and abs(degrees[1]) <= 90 and any(degrees) else None
