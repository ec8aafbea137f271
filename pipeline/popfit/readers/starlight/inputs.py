"""The files that STARLIGHT v04 reads. Names are short and relative: a path may not pass 100 characters."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from popfit.errors import SpectrumError
from popfit.fitting.problem import Problem, RestPixels
from popfit.models.constants import SOLAR_METALLICITY
from popfit.models.resampling import Resampler, source_edges
from popfit.models.templates import TemplateGrid, Templates
from popfit.readers.starlight.config import Settings, config_text, labelled_lines
from popfit.readers.starlight.output import LAWS
from popfit.schema.methods import METHODS
from popfit.support.numerics.arrays import Floats

GRID_FILE = "grid.in"
OUTPUT_FILE = "spectrum.out"
MAX_COMPONENTS = 300
_MAX_PIXELS = 13_000  # its arrays hold 14,000, with the cushions
_CUSHION = 100.0  # Å of base beyond the spectrum: it ignores the outer 50
_WINDOW = 50.0
_BAD = 99
_SLACK = {"a_v": 1e-4, "sigma_v": 0.01, "velocity": 0.01}  # it takes no limits of zero width


@dataclass(frozen=True, eq=False)
class EvenSpectrum:
    """Evenly sampled, as STARLIGHT needs. A weight of 0 marks a bad pixel."""

    wavelength: Floats
    step: float
    flux: Floats
    weight: Floats
    unit: float  # what the flux was divided by, to suit single precision


def even_spectrum(rest: RestPixels) -> EvenSpectrum:
    first, last = rest.pixels.wavelength[[0, -1]]
    step = round(float(np.median(rest.pixels.upper - rest.pixels.lower)), 2)
    position = (rest.pixels.wavelength - round(first, 2)) / max(step, 0.01)
    typical = float(np.median(np.abs(rest.flux) + 1 / rest.weight))
    unit = 1.0 if 1e-9 < typical < 1e12 else 10.0 ** round(math.log10(typical))
    if (
        step
        and np.abs(position - position.round()).max() < 1e-3
        and position[-1] + 2 * _CUSHION / step < _MAX_PIXELS
    ):
        pixels = position.round().astype(int)
        wavelength = round(first, 2) + step * np.arange(pixels[-1] + 1)
        flux, weight = np.zeros((2, wavelength.size))
        flux[pixels] = rest.flux
        weight[pixels] = rest.weight
        return EvenSpectrum(wavelength, step, flux / unit, weight * unit, unit)
    step = float(math.ceil((last - first + 2 * _CUSHION) / _MAX_PIXELS))
    wavelength = np.arange(math.ceil(first), last, step)
    width = rest.pixels.upper - rest.pixels.lower
    edges = np.append(wavelength, wavelength[-1] + step) - step / 2
    bounds = np.maximum.accumulate(np.column_stack([rest.pixels.lower, rest.pixels.upper]).ravel())

    def share_out(amounts: Floats) -> Floats:
        total = np.repeat(np.append(0, np.cumsum(amounts)), 2)[1:-1]
        return np.diff(np.interp(edges, bounds, total))

    # Sharing out the inverse variance keeps the S/N per Å, whatever the pixels' width.
    covered = share_out(width)
    good = covered > 0.9 * step
    flux = np.where(good, share_out(rest.flux / unit * width) / np.maximum(covered, 1e-9), 0)
    weight = np.sqrt(np.maximum(share_out((rest.weight * unit) ** 2), 0)) * good
    return EvenSpectrum(wavelength, step, flux, weight, unit)


def _window(spectrum: EvenSpectrum, usual: float) -> float:
    """The start of the nearest window to the usual one that has signal in nearly all its pixels."""
    size = max(round(_WINDOW / spectrum.step), 3)
    filled = np.convolve((spectrum.weight > 0) & (spectrum.flux > 0), np.ones(size), "valid")
    if spectrum.wavelength.size <= size or filled.max() < 3:
        raise SpectrumError(f"STARLIGHT needs {_WINDOW:g} Å of positive flux to normalise the spectrum")
    starts = spectrum.wavelength[:-size][filled[:-1] >= 0.8 * filled[:-1].max()]
    return float(starts[np.abs(starts - usual).argmin()])


def _write_columns(path: Path, line: str, *columns: np.ndarray) -> None:
    path.write_text("".join(line % row for row in zip(*(column.tolist() for column in columns), strict=True)))


def _write_base(folder: Path, grid: TemplateGrid, templates: Templates, spectrum: EvenSpectrum) -> None:
    spare = math.ceil(_CUSHION / spectrum.step)
    step = spectrum.step
    wavelength = spectrum.wavelength[0] + step * np.arange(-spare, spectrum.wavelength.size + spare)
    span = grid.library.span(wavelength[0], wavelength[-1])
    resampler = Resampler(
        source_edges(grid.library.wavelength[span]), wavelength - step / 2, wavelength + step / 2
    )
    (folder / "bases").mkdir()
    lines = [f"{len(templates)}   [N_base]"]
    for index, cell in enumerate(templates.cells):
        name = f"ssp{index + 1:03d}"
        flux = resampler.one(grid.combine(cell[None], np.ones(1), span))
        _write_columns(folder / "bases" / f"{name}.spec", "%.2f %.6E\n", wavelength, flux)
        z = templates.attributes.metallicity[index] * SOLAR_METALLICITY
        age = templates.attributes.age[index]
        surviving = grid.surviving.flat[cell]
        lines.append(f"{name}.spec  {age:.5e}  {z:.5f}  {name}  {surviving:.4f}  0  0.0")
    (folder / "Base.popfit").write_text("\n".join(lines) + "\n")


def _limits(problem: Problem, grid: TemplateGrid) -> tuple[Settings, bool, float, float]:
    """The limits, whether the kinematics are fixed, and the velocity and broadening to start from."""
    ranges = grid.settings.ranges(METHODS["starlight"])
    if grid.settings.sigma is not None:
        broadening = math.sqrt(
            max(grid.settings.sigma**2 + float(np.median(problem.at_rest[0].pixels.excess_variance)), 0)
        )
        ranges["sigma_v"] = (broadening, broadening)
    limits: Settings = {}
    for label, (name, (low, high)) in zip(("AV", "vd", "v0"), ranges.items(), strict=True):
        limits |= {f"{label}_low": round(low, 5), f"{label}_upp": round(max(high, low + _SLACK[name]), 5)}
    fixed = grid.settings.sigma is not None and grid.settings.velocity is not None
    return limits, fixed, float(np.clip(0, *ranges["velocity"])), float(np.clip(150, *ranges["sigma_v"]))


def write_inputs(
    folder: Path, problem: Problem, grid: TemplateGrid, templates: Templates, spectrum: EvenSpectrum
) -> None:
    good = spectrum.weight > 0
    error = np.divide(1, spectrum.weight, out=np.zeros(good.size), where=good)
    _write_columns(
        folder / "spectrum.cxt",
        "%.2f %.6e %.6e %d\n",
        spectrum.wavelength,
        spectrum.flux,
        error,
        _BAD * ~good,
    )
    _write_base(folder, grid, templates, spectrum)
    (folder / "mask").write_text("0\n")  # the flags and errors already hold popfit's mask and its weights
    norm = _window(spectrum, 4010.0)
    noise = _window(spectrum, 4730.0)
    limits, fixed, velocity, broadening = _limits(problem, grid)
    at = spectrum.wavelength[np.abs(spectrum.wavelength - norm - 10).argmin()]
    changes = limits | {
        "l_norm": round(at, 2),
        "llow_norm": round(norm, 2),
        "lupp_norm": round(norm + _WINDOW, 2),
    }
    clip = grid.settings.starlight_clip
    changes |= {"sig_clip_threshold": clip} if clip else {"clip_method_option": "NOCLIP"}
    (folder / "popfit.config").write_text(config_text(changes))
    header: Settings = {
        "Number of fits to run": 1,
        "base_dir": "./bases/",
        **dict.fromkeys(("obs_dir", "mask_dir", "out_dir"), "./"),
        "seed": -2007200,
        "llow_SN": round(noise, 2),
        "lupp_SN": round(noise + _WINDOW, 2),
        "Olsyn_ini": round(spectrum.wavelength[0], 2),
        "Olsyn_fin": round(spectrum.wavelength[-1], 2),
        "Odlsyn": spectrum.step,
        "fscale_chi2": 1.0,
        "FIT/FXK": "FXK" if fixed else "FIT",
        "IsErrSpecAvailable": 1,
        "IsFlagSpecAvailable": 1,
    }
    law = LAWS[grid.settings.dust_law(METHODS["starlight"])]
    run = "spectrum.cxt  popfit.config  Base.popfit  mask"
    run += f"  {law}  {velocity:.2f}  {broadening:.2f}  {OUTPUT_FILE}"
    (folder / GRID_FILE).write_text("\n".join([*labelled_lines(header), run]) + "\n")
