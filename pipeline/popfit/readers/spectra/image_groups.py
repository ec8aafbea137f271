"""Which images of a FITS file are spectra, and which errors, mask and wavelengths belong to each."""

import re
from collections import Counter
from typing import Any

from popfit.readers.options import Overrides
from popfit.readers.spectra.extensions import chosen_extensions, extension_label, long_axes
from popfit.readers.spectra.names import SPECTRAL_ROLES, is_arm, is_data, parse_name

Images = dict[str, Any]  # extensions by role

_SHARED = ("wavelength", "lsf", "resolving_power", "fwhm")
_POINTERS = {"ERRDATA": "error", "QUALDATA": "mask"}  # ESO's science extensions name their companions


def _role_and_tag(hdu: Any) -> tuple[str | None, str]:
    """An image named for no role, as BLUE, is the flux of those that have its name as their tag."""
    name = parse_name(hdu.name)
    if name.role in SPECTRAL_ROLES and not is_arm(hdu.name):
        return name.role, name.tag
    stem, _, last = re.sub(r"[-.]", "_", hdu.name.lower()).rpartition("_")
    if stem and len(last) > 1 and (role := parse_name(last).role) in SPECTRAL_ROLES:
        return role, stem
    return None, "" if hdu.name == "PRIMARY" else hdu.name.lower()


def _sorted_images(hdus: Any) -> dict[tuple[str, int], Images]:
    """By tag and version. Namesakes without EXTVER pair off in their order."""
    found: dict[tuple[str, int], Images] = {}
    seen = Counter[str]()
    for hdu in filter(long_axes, hdus):
        role, tag = _role_and_tag(hdu)
        seen[hdu.name] += 1
        version = hdu.ver if "EXTVER" in hdu.header else seen[hdu.name]
        images = found.setdefault((tag, version), {})
        if role is None and "unnamed" in images:
            images = found.setdefault((tag, -len(found)), {})
        images.setdefault(role or "unnamed", hdu)
    return found


def _axis_of(hdu: Any) -> tuple[Any, ...]:
    return hdu.shape, hdu.header.get("CRVAL1")


def _is_another_spectrum(images: Images, first: Any) -> bool:
    """For an image whose name does not say."""
    hdu = images["unnamed"]
    same_stem = bool(hdu.name) and hdu.name.rstrip("0123456789") == first.name.rstrip("0123456789")
    has_own_axis = "CRVAL1" in hdu.header and len(long_axes(hdu)) == 1 and _axis_of(hdu) != _axis_of(first)
    return len(images) > 1 or is_arm(hdu.name) or same_stem or has_own_axis


def image_groups(hdus: Any, overrides: Overrides) -> tuple[list[tuple[str, Images]], list[str]]:
    """Each flux with its companions and its tag, and the images that could be spectra but were left."""
    found = _sorted_images(hdus)
    data = {key: images for key, images in found.items() if is_data(key[0])}
    named = {key: images for key, images in data.items() if "flux" in images}
    if any(not tag for tag, _ in named):
        named = {
            key: one
            for key, one in named.items()
            if not key[0] or is_arm(key[0]) or key[0].isdecimal() or len(one) > 1
        }
    unnamed = {
        key: images for key, images in (data or found).items() if "unnamed" in images and key not in named
    }
    left = []
    for key, images in unnamed.items():
        first = next((group["flux"] for group in named.values()), None)
        if first is None or _is_another_spectrum(images, first):
            named[key] = images | {"flux": images["unnamed"]}
        elif long_axes(images["unnamed"]) == long_axes(first):
            left.append(extension_label(hdus, images["unnamed"]))
    sole = next(iter(named.values()))["flux"] if len(named) == 1 else None
    if overrides.hdu is not None:
        [chosen] = chosen_extensions(hdus, overrides)
        left = []
        named = {
            key: (images if images.get("flux", chosen) is chosen else {}) | {"flux": chosen}
            for key, images in found.items()
            if any(hdu is chosen for hdu in images.values())
        }
    groups = []
    for (tag, version), images in named.items():
        common = found.get(("", version)) or found.get(("", 1), {})
        lent = {role: hdu for role, hdu in common.items() if images["flux"] is sole or role in _SHARED}
        header = images["flux"].header
        pointed = {role: hdus[header[key]] for key, role in _POINTERS.items() if str(header.get(key)) in hdus}
        own = lent | {role: hdu for role, hdu in pointed.items() if not _role_and_tag(hdu)[0]} | images
        own = {
            role: hdu
            for role, hdu in own.items()
            if role == "flux" or (role != "unnamed" and hdu is not own["flux"])
        }
        groups.append((tag if is_arm(tag) and version == 1 else "", own))
    return groups, left
