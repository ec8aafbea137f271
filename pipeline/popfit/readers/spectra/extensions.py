"""What the readers of FITS files share."""

from typing import Any

from popfit.errors import SpectrumError
from popfit.readers.options import Overrides

_TARGET_KEYS = ("SOURCEID", "SRCNAME", "SLTNAME", "OBJID", "TARGETID", "OBJNAME", "OBJECT")


def chosen_extensions(hdus: Any, overrides: Overrides) -> list[Any]:
    """Return all the extensions, or the one that --hdu names: as 3, SCI or SCI,2."""
    if overrides.hdu is None:
        return list(hdus)
    name, _, version = (part.strip() for part in overrides.hdu.strip("()[]").partition(","))
    try:
        return [hdus[int(name) if name.isdecimal() else (name.strip("'"), int(version)) if version else name]]
    except (KeyError, IndexError, ValueError):
        labels = ", ".join(extension_label(hdus, hdu) for hdu in hdus[:20])
        raise SpectrumError(f"--hdu {overrides.hdu}: it has only {labels}") from None


def extension_label(hdus: Any, hdu: Any) -> str:
    """Return an extension's label, as --hdu takes it."""
    namesakes = [other.ver for other in hdus if other.name == hdu.name]
    if hdu.name and namesakes.count(hdu.ver) == 1:
        return str(hdu.name) if len(namesakes) == 1 else f"{hdu.name},{hdu.ver}"
    return str(next(number for number, other in enumerate(hdus) if other is hdu))


def target_of(hdu: Any) -> str:
    """Return the name of the object in an extension's header, if any."""
    return next((str(hdu.header[key]).strip() for key in _TARGET_KEYS if key in hdu.header), "")


def column_names(hdu: Any) -> list[str]:
    """Return a table's column names; an image has none.

    They come from the header, since building a table's columns is slow.
    """
    header = hdu.header
    return [] if hdu.is_image else [str(header.get(f"TTYPE{n + 1}")) for n in range(header.get("TFIELDS", 0))]


def long_axes(hdu: Any) -> tuple[int, ...]:
    """Return an image's shape, less any axes of length 1."""
    return tuple(size for size in hdu.shape if size > 1) if hdu.is_image else ()
