"""FITS images of no particular survey: single spectra, stacks of them, and cubes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from popfit.errors import SpectrumError
from popfit.readers.options import UNCERTAINTIES, Overrides
from popfit.readers.spectra.axis import (
    Axis,
    axis_step,
    read_axis,
    spaxel_area_arcsec2,
    spectral_axis_number,
    tabulated_axis,
)
from popfit.readers.spectra.columns import Column, from_columns
from popfit.readers.spectra.extensions import extension_label, long_axes, target_of
from popfit.readers.spectra.fits_cubes import gather_spaxels, spatial_keywords
from popfit.readers.spectra.headers import apply_header, uncertainty_kind
from popfit.readers.spectra.image_groups import Images, image_groups
from popfit.readers.spectra.mask_bits import keep_bad_bits
from popfit.readers.spectra.parts import FilePart, combined
from popfit.readers.spectra.raw import Contents, RawSpectrum
from popfit.support.numerics.arrays import Indices

_PER_WAVELENGTH = ("lsf", "resolving_power", "fwhm")  # all the spectra may share one


def _wavelengths(hdus: Any, images: Images, n: int, overrides: Overrides) -> Axis | None:
    science = images["flux"]
    header = science.header
    primary = hdus[0].header
    listed = images.get("wavelength")
    if (
        listed is not None
        and long_axes(listed) in ((header[f"NAXIS{n}"],), long_axes(science))
        and not overrides.wavelength_axis
    ):
        vacuum = {"WAVE": True, "AWAV": False}.get(str(header.get(f"CTYPE{n}", "")).partition("-")[0])
        return Axis(listed.data.squeeze(), listed.header.get("BUNIT"), vacuum, f"extension {listed.name}")
    if not overrides.wavelength_axis and (tabulated := tabulated_axis(hdus, header, n)):
        return tabulated
    if science is not hdus[0] and not overrides.wavelength_axis:
        if overrides.hdu is None and (inherited := spectral_axis_number(primary)):
            axis_step(primary, inherited, "the primary header")  # raises if it contradicts itself
        if f"CRVAL{n}" not in header:
            header = header.copy()
            header.extend(primary, unique=True)
    return read_axis(header, n, overrides)


def _spectral_axis(images: Images) -> int | None:
    """Return the spectral axis's FITS number, unless the image could hold something other than spectra."""
    header = images["flux"].header
    shape = long_axes(images["flux"])
    numbers = [n for n in range(1, header["NAXIS"] + 1) if header[f"NAXIS{n}"] > 1]
    n = spectral_axis_number(header) or (
        numbers[-1] if len(shape) == 3 and header["NAXIS3"] > 10 else numbers[0]
    )
    # Unlabelled rows may be flux, error and sky as easily as several objects, unless they have errors.
    companions = (images[role] for role in (*UNCERTAINTIES, "mask", "flag") if role in images)
    stacked = len(shape) == 2 and any(long_axes(hdu) == shape for hdu in companions)
    is_cube = len(shape) == 3 and header[f"NAXIS{n}"] > 10 and (n == 3 or "BANDID1" not in header)
    return n if n in numbers and (len(shape) == 1 or stacked or is_cube) else None


def image_contents(hdus: Any, images: Images, overrides: Overrides) -> Contents | None:
    """Return the spectra in a flux image and its companions, or None if it has none.

    ``images`` may hold a ``response``, by which flux and errors are multiplied.
    """
    science = images["flux"]
    header = science.header
    shape = long_axes(science)
    if (n := _spectral_axis(images)) is None or (axis := _wavelengths(hdus, images, n, overrides)) is None:
        return None
    position = sum(header[f"NAXIS{later}"] > 1 for later in range(n + 1, header["NAXIS"] + 1))
    spatial = shape[:position] + shape[position + 1 :]
    area = spaxel_area_arcsec2(header) if len(spatial) == 2 else None
    spaxel_mask = images.get("mask")  # if it marks whole spectra
    spaxel_mask = (
        spaxel_mask
        if spaxel_mask is not None and long_axes(spaxel_mask) == spatial and not overrides.ignore_mask
        else None
    )

    def column(role: str, at: tuple[Any, ...]) -> Column | None:
        hdu = images[role]
        if long_axes(hdu) == shape:
            spectra = np.moveaxis(hdu.data.reshape(shape), position, -1)
            values = gather_spaxels(spectra, *at) if at and np.ndim(at[0]) else spectra[at]
        elif long_axes(hdu) == (shape[position],) and role in (*_PER_WAVELENGTH, "response"):
            values = hdu.data.ravel()
        elif role in UNCERTAINTIES:
            raise SpectrumError(f"{hdu.name} has shape {hdu.shape}, but {science.name} {science.shape}")
        else:
            return None
        return Column(hdu.name, values, None if role == "resolving_power" else hdu.header.get("BUNIT"))

    def assemble(at: tuple[Any, ...]) -> RawSpectrum:
        columns = {role: found for role in images if role != "wavelength" and (found := column(role, at))}
        values = axis.values if axis.values.ndim == 1 else np.moveaxis(axis.values, position, -1)[at]
        name = images["wavelength"].name if axis.origin.startswith("extension") else ""
        raw = from_columns(columns | {"wavelength": Column(name, values, axis.unit)})
        axis.describe(raw)
        raw.origins["flux unit"] = "keyword BUNIT"
        if "flag" in columns and "good" not in columns:
            flagged = columns["flag"].values != 0
            raw.mask = flagged | (raw.mask if "mask" in columns else False)
        if "mask" in columns and "flag" not in columns:
            keep_bad_bits(raw, columns["mask"], header, hdus[0].header)
        if spatial or ("flag" in columns and "good" not in columns):
            raw.mask_means = raw.mask_means or "bad"
        if raw.uncertainty is not None:
            raw.uncertainty_kind = (
                uncertainty_kind(images[raw.uncertainty_kind].header) or raw.uncertainty_kind
            )
        if "response" in columns:
            _calibrate(raw, columns["response"].values.astype(float))
        raw.pixel_area_arcsec2 = area
        raw.check_uncertainty = True
        return apply_header(raw, header, hdus[0].header)

    def is_masked(at: tuple[Any, ...]) -> Any:
        return spaxel_mask is not None and (spaxel_mask.data.reshape(spatial)[at] != 0) != (
            overrides.mask_means == "good"
        )

    def read(index: int) -> RawSpectrum:
        raw = assemble(at := np.unravel_index(index, spatial))
        raw.label = f"y={at[0]},x={at[1]}" if len(at) == 2 else str(index)
        if spaxel_mask is not None and is_masked(at):
            raw.problem = f"masked in extension {spaxel_mask.name}"
        return raw

    def gather(positions: Indices) -> RawSpectrum:
        raw = assemble(at := np.unravel_index(positions, spatial))
        raw.flux = np.where(np.reshape(is_masked(at), (-1, 1)), np.nan, raw.flux)
        return raw

    if len(spatial) != 2:
        return Contents.each(read, dict(zip(["row"], spatial, strict=False)))
    placed = header.copy()
    if "CRPIX1" not in header:
        placed.extend(hdus[0].header, unique=True)
    contents = Contents.each(read, dict(zip("yx", spatial, strict=True)), is_cube=True)
    return replace(
        contents, gather=gather if axis.values.ndim == 1 else None, wcs=spatial_keywords(placed, n)
    )


def _calibrate(raw: RawSpectrum, response: Any) -> None:
    power = {"error": 1, "variance": 2, "ivar": -2}[raw.uncertainty_kind]
    with np.errstate(divide="ignore", invalid="ignore"):
        raw.uncertainty = None if raw.uncertainty is None else raw.uncertainty * response**power
    raw.flux = raw.flux * response
    raw.flux_unit = None
    raw.uncertainty_unit = None


def open_image(hdus: Any, path: Path, overrides: Overrides) -> Contents | None:
    groups, not_read = image_groups(hdus, overrides)
    parts: list[FilePart] = []
    for tag, images in groups:
        label = extension_label(hdus, images["flux"])
        try:
            contents = image_contents(hdus, images, overrides)
        except SpectrumError:
            if not parts:
                raise
            contents = None
        if contents is None:
            not_read.append(label)
        else:
            parts.append(FilePart(tag or label, contents, target_of(images["flux"])))
    if not parts:
        return None
    contents = combined(parts)
    format = "FITS cube" if contents.is_cube else "FITS image"
    return replace(contents, format=format, not_read=(*contents.not_read, *not_read))
