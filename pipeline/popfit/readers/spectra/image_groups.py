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
    """Return an image's role and tag, judged by its name.

    An image named for no role, as BLUE, is the flux of those that have its name as their tag.
    """
    name = parse_name(hdu.name)
    if name.role in SPECTRAL_ROLES and not is_arm(hdu.name):
        return name.role, name.tag
    stem, _, last = re.sub(r"[-.]", "_", hdu.name.lower()).rpartition("_")
    if stem and len(last) > 1 and (role := parse_name(last).role) in SPECTRAL_ROLES:
        return role, stem
    return None, "" if hdu.name == "PRIMARY" else hdu.name.lower()


def _sorted_images(hdus: Any) -> dict[tuple[str, int], Images]:
    """Group the images by tag and version. Namesakes without EXTVER pair off in their order."""
    groups: dict[tuple[str, int], Images] = {}
    seen = Counter[str]()
    for hdu in filter(long_axes, hdus):
        role, tag = _role_and_tag(hdu)
        seen[hdu.name] += 1
        version = hdu.ver if "EXTVER" in hdu.header else seen[hdu.name]
        images = groups.setdefault((tag, version), {})
        if role is None and "unnamed" in images:
            images = groups.setdefault((tag, -len(groups)), {})
        images.setdefault(role or "unnamed", hdu)
    return groups


def _axis_of(hdu: Any) -> tuple[Any, ...]:
    return hdu.shape, hdu.header.get("CRVAL1")


def _is_another_spectrum(images: Images, first: Any) -> bool:
    """Return whether an image whose name does not say is a further spectrum."""
    hdu = images["unnamed"]
    same_stem = bool(hdu.name) and hdu.name.rstrip("0123456789") == first.name.rstrip("0123456789")
    has_own_axis = "CRVAL1" in hdu.header and len(long_axes(hdu)) == 1 and _axis_of(hdu) != _axis_of(first)
    return len(images) > 1 or is_arm(hdu.name) or same_stem or has_own_axis


def image_groups(hdus: Any, overrides: Overrides) -> tuple[list[tuple[str, Images]], list[str]]:
    """Group each flux image with its companions and its tag.

    Also returns the images that could be spectra but were left unread.
    """
    all_groups = _sorted_images(hdus)
    data = {key: images for key, images in all_groups.items() if is_data(key[0])}
    named = {key: images for key, images in data.items() if "flux" in images}
    if any(not tag for tag, _ in named):
        named = {
            key: one
            for key, one in named.items()
            if not key[0] or is_arm(key[0]) or key[0].isdecimal() or len(one) > 1
        }
    unnamed = {
        key: images
        for key, images in (data or all_groups).items()
        if "unnamed" in images and key not in named
    }
    not_read = []
    for key, images in unnamed.items():
        first = next((group["flux"] for group in named.values()), None)
        if first is None or _is_another_spectrum(images, first):
            named[key] = images | {"flux": images["unnamed"]}
        elif long_axes(images["unnamed"]) == long_axes(first):
            not_read.append(extension_label(hdus, images["unnamed"]))
    sole = next(iter(named.values()))["flux"] if len(named) == 1 else None
    if overrides.hdu is not None:
        [chosen] = chosen_extensions(hdus, overrides)
        not_read = []
        named = {
            key: (images if images.get("flux", chosen) is chosen else {}) | {"flux": chosen}
            for key, images in all_groups.items()
            if any(hdu is chosen for hdu in images.values())
        }
    groups = []
    for (tag, version), images in named.items():
        common = all_groups.get(("", version)) or all_groups.get(("", 1), {})
        shared = {role: hdu for role, hdu in common.items() if images["flux"] is sole or role in _SHARED}
        header = images["flux"].header
        pointed = {role: hdus[header[key]] for key, role in _POINTERS.items() if str(header.get(key)) in hdus}
        members = shared | {role: hdu for role, hdu in pointed.items() if not _role_and_tag(hdu)[0]} | images
        members = {
            role: hdu
            for role, hdu in members.items()
            if role == "flux" or (role != "unnamed" and hdu is not members["flux"])
        }
        groups.append((tag if is_arm(tag) and version == 1 else "", members))
    return groups, not_read
