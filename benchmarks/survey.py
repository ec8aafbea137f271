"""Real SDSS spectra: popfit against pPXF, and dynbas3 against tgaspex."""

from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np
from ppxf.ppxf import ppxf
from ppxf.ppxf_util import emission_lines

from harness import Ratio, duration, sdss_entries, survey_job, timed
from popfit.analysis.analyse import analyse
from popfit.analysis.prepare import Prepared, prepare
from popfit.analysis.steps.lines import measure_lines
from popfit.fitting.fitter import fit_problem
from popfit.fitting.masks import OBSERVED
from popfit.graphs.fit_job import FitJob
from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.models.dust import dust_rate
from popfit.models.galaxy import Galaxy
from popfit.models.medium import air_to_vacuum, vacuum_to_air
from popfit.models.resampling import Resampler, pixel_bounds, source_edges
from popfit.models.solution import Solution
from popfit.models.templates import TemplateGrid
from popfit.readers.filters import FiltersRef
from popfit.readers.finding import expand_inputs
from popfit.readers.inputs import load_items
from popfit.readers.libraries import LibraryRef
from popfit.readers.options import Overrides
from popfit.support.numerics.arrays import Floats
from real_data import DATA

STEP = 1e-4 * np.log(10)  # even in vacuum wavelengths, which pPXF therefore gets
USUAL_TEMPLATES = 150
_AIR_INDEX = 1.00028
_SDSS_RANGE = (3400, 9500)
_SDSS_FWHM = 2.8  # Å


def sdss_galaxies(count: int) -> list[Galaxy]:
    return [load_items(entry, Overrides(), 0, 1)[0].galaxy for entry in sdss_entries(count)]


def our_grid(method: str) -> TemplateGrid:
    return TemplateGrid(LibraryRef.find(None).load(), replace(OBSERVED, methods=(method,)))


def our_fit(galaxy: Galaxy, grid: TemplateGrid, lines: bool = False) -> tuple[Prepared, Solution]:
    prepared = prepare(galaxy, grid)
    [method] = grid.settings.fitters
    solution = fit_problem(prepared.problem, [method])[method.name]
    if lines:
        measure_lines(prepared, prepared.problem.model(method), solution)
    return prepared, solution


class Ppxf:
    """The same templates, pixels, bounds and dust law. Its templates are rebinned once, and not timed."""

    def __init__(self, grid: TemplateGrid, count: int | None = None) -> None:
        self.wavelength = np.exp(np.arange(*np.log(np.clip(grid.wavelength[[2, -3]], *_SDSS_RANGE)), STEP))
        rebin = Resampler(source_edges(grid.wavelength), *pixel_bounds(vacuum_to_air(self.wavelength)))
        templates = rebin.rows(grid.templates(grid.settings.fitters[0].basis).flux)
        if count:
            templates = templates[np.linspace(0, len(templates) - 1, count).round().astype(int)]
        self.templates = (templates / np.median(templates, axis=1, keepdims=True)).T
        self.settings = grid.settings
        self.ranges = grid.settings.ranges(grid.settings.fitters[0])

    def fit(self, prepared: Prepared, solution: Solution, lines: bool) -> float:
        """χ² on the pixels that popfit kept, so that pPXF is spared the clipping."""

        def transmission(wavelength: Floats, a_v: float) -> Floats:
            return np.exp(-a_v * dust_rate(self.settings.dust, wavelength / _AIR_INDEX))

        [spectrum] = prepared.spectra
        inside = slice(spectrum.chosen[0], spectrum.chosen[-1] + 1)
        wavelength = air_to_vacuum(spectrum.wavelength[inside])
        usable = spectrum.usable[inside]
        kept = np.delete(spectrum.chosen, solution.clipped) - spectrum.chosen[0]
        scale = np.median(spectrum.flux[spectrum.chosen])
        flux = np.where(usable, spectrum.flux[inside] / scale, 1)
        error = np.where(usable, spectrum.error[inside] / scale, 1)
        templates = self.templates
        stars = self.templates.shape[1]
        good = kept
        kinematics = {"start": [0, 150], "bounds": [self.ranges["velocity"], (1, 500)]}
        if lines:
            with redirect_stdout(None):
                gas = emission_lines(np.log(self.wavelength), wavelength[[0, -1]], _SDSS_FWHM, vacuum=True)[0]
            templates = np.column_stack([templates, gas])
            is_gas = np.arange(templates.shape[1]) >= stars
            masked = np.setdiff1d(np.flatnonzero(usable), spectrum.chosen - spectrum.chosen[0])
            good = np.union1d(kept, masked)
            kinematics = {name: [values, values] for name, values in kinematics.items()}
            kinematics |= {"component": is_gas.astype(int), "gas_component": is_gas, "moments": [2, 2]}
        dust = {"start": [0.5], "bounds": [self.ranges["a_v"]], "func": transmission}
        result = ppxf(
            templates,
            flux,
            error,
            SPEED_OF_LIGHT_KMS * STEP,
            goodpixels=good,
            degree=-1,
            mdegree=self.settings.polynomial,
            lam=wavelength,
            lam_temp=self.wavelength,
            dust=[dust | {"component": np.arange(templates.shape[1]) < stars}],
            quiet=True,
            **kinematics,
        )
        return float(np.sum(((flux - result.bestfit) / error)[kept] ** 2))


def against_ppxf(
    work: str, grid: TemplateGrid, count: int, target: float, lines: bool = False, rival: Ppxf | None = None
) -> Ratio:
    rival = rival or Ppxf(grid)
    galaxies = sdss_galaxies(count)
    rows = []
    our_fit(galaxies[0], grid, lines)
    for galaxy in galaxies:
        seconds, (prepared, solution) = timed(our_fit, galaxy, grid, lines)
        rows.append((seconds, solution.chi2, *timed(rival.fit, prepared, solution, lines)))
    ours, chi2, theirs, their_chi2 = np.transpose(rows)
    ratio = theirs.sum() / ours.sum()
    shares = np.percentile(chi2 / their_chi2, [50, 0, 100])
    note = f"{count} spectra; χ² over pPXF's: median {{:.3f}}, from {{:.3f}} to {{:.3f}}".format(*shares)
    return Ratio(
        f"{work}, {rival.templates.shape[1]} templates",
        duration(ours.mean()),
        f"pPXF {duration(theirs.mean())}",
        ratio,
        f"≥ {target:g}",
        ratio >= target,
        note,
    )


def dynbas_against_tgaspex() -> Ratio:
    grids = (our_grid("dynbas3"), our_grid("tgaspex"))
    galaxies = sdss_galaxies(238)
    for grid in grids:
        our_fit(galaxies[0], grid)
    times = np.array([[timed(our_fit, galaxy, grid)[0] for grid in grids] for galaxy in galaxies])
    dynbas, tgaspex = times.mean(axis=0)
    return Ratio(
        "`dynbas3`",
        duration(dynbas),
        f"`tgaspex` {duration(tgaspex)}",
        dynbas / tgaspex,
        "≤ 2.5",
        dynbas <= 2.5 * tgaspex,
        f"{len(galaxies)} spectra; {np.median(times[:, 0] / times[:, 1]):.1f} for the median one",
    )


def _with_every_age(grid: TemplateGrid) -> TemplateGrid:
    return TemplateGrid(LibraryRef.find(None).load(), replace(grid.settings, history_prior=None))


def _time_each(job: FitJob, galaxies: list[Galaxy]) -> float:
    analyse(job.analysis, galaxies[0], 0)
    return float(np.mean([timed(analyse, job.analysis, galaxy, 0)[0] for galaxy in galaxies]))


def other_data(_: Path) -> Iterator[Ratio]:
    """Time the whole analysis of prism spectra, and of spectra with bands."""
    prism, local = (
        [load_items(entry, Overrides(), 0, 1)[0].galaxy for entry in expand_inputs([str(path)], [])]
        for path in (DATA / "outside-mocks" / kind / "catalogue.csv" for kind in ("prism", "local"))
    )
    job = survey_job()
    bands = FiltersRef.find((one.band for one in local[0].photometry), None)
    bare = [replace(galaxy, photometry=()) for galaxy in local]
    pairs = {
        "A prism spectrum": (_time_each(job, prism), "SDSS", _time_each(job, sdss_galaxies(119)), 1.0),
        f"A joint fit with {len(bands.bands)} bands": (
            _time_each(replace(job, filters=bands), local),
            "none",
            _time_each(job, bare),
            1.3,
        ),
    }
    for work, (ours, other, theirs, most) in pairs.items():
        against = f"{other} {duration(theirs)}"
        yield Ratio(work, duration(ours), against, ours / theirs, f"≤ {most:g}", ours <= most * theirs)


def fitters(_: Path) -> Iterator[Ratio]:
    yield against_ppxf("`survey`'s model", survey_job().grid, 6, 100, lines=True)
    usual = Ppxf(survey_job().grid)
    usual.templates = Ppxf(_with_every_age(survey_job().grid), USUAL_TEMPLATES).templates
    yield against_ppxf("The same, and pPXF's usual", survey_job().grid, 6, 100, lines=True, rival=usual)
    yield against_ppxf("`tgaspex`", our_grid("tgaspex"), 4, 30)
    yield against_ppxf("`starlight-like`", our_grid("starlight-like"), 10, 10)
    yield dynbas_against_tgaspex()
