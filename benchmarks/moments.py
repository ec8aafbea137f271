"""Gauss-Hermite moments of mocks that pPXF's own convolution made: popfit against pPXF."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from ppxf.ppxf import ppxf
from ppxf.ppxf_util import convolve_gauss_hermite

from harness import Ratio, duration, timed
from popfit.fitting.masks import OBSERVED
from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.models.galaxy import Galaxy, Spectrum
from popfit.models.templates import TemplateGrid
from popfit.readers.libraries import LibraryRef
from real_data import median_and_scatter
from survey import STEP, USUAL_TEMPLATES, Ppxf, our_fit

COUNT = 16
SNR = 80
RANGE = (4300, 5800)
DEGREE = 8


def against_ppxf(count: int | None) -> Ratio:
    settings = replace(OBSERVED, methods=("tgaspex",), moments=4, polynomial=DEGREE, mask=(), clip=0.0)
    grid = TemplateGrid(LibraryRef.find(None).load(), settings)
    rival = Ppxf(grid, count)
    near = (rival.wavelength > RANGE[0] - 100) & (rival.wavelength < RANGE[1] + 100)
    templates = rival.templates[near]
    wavelength = rival.wavelength[near]
    inside = (wavelength > RANGE[0]) & (wavelength < RANGE[1])
    scale = SPEED_OF_LIGHT_KMS * STEP
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(COUNT + 1):
        truth = np.r_[rng.uniform(150, 300), rng.uniform(-0.12, 0.12), rng.uniform(-0.05, 0.12)]
        mixed = templates @ rng.dirichlet(np.full(templates.shape[1], 0.05))
        clean = convolve_gauss_hermite(mixed, scale, [0, *truth], mixed.size)[inside]
        error = clean / SNR
        flux = rng.normal(clean, error)
        galaxy = Galaxy((Spectrum(wavelength[inside], flux, error, vacuum=True),))
        seconds, (_, ours) = timed(our_fit, galaxy, grid)
        options = {"lam": wavelength[inside], "lam_temp": wavelength, "quiet": True}
        theirs_seconds, theirs = timed(
            ppxf, templates, flux, error, scale, [0, 200], moments=4, degree=-1, mdegree=DEGREE, **options
        )
        found = np.array([ours.values[name] for name in ("sigma_v", "h3", "h4")])
        rows.append([seconds, theirs_seconds, *(found - truth), *(theirs.sol[1:] - truth)])
    ours, theirs, *errors = np.transpose(rows[1:])
    note = "; ".join(
        f"{name} {median_and_scatter(errors[n], digits)} against {median_and_scatter(errors[n + 3], digits)}"
        for n, (name, digits) in enumerate((("σ", 1), ("h3", 3), ("h4", 3)))
    )
    ratio = theirs.sum() / ours.sum()
    work = f"`--moments 4`, where pPXF has {templates.shape[1]} templates"
    return Ratio(
        work, duration(ours.mean()), f"pPXF {duration(theirs.mean())}", ratio, "≥ 30", ratio >= 30, note
    )


def moments(_: Path) -> Iterator[Ratio]:
    yield against_ppxf(None)
    yield against_ppxf(USUAL_TEMPLATES)._replace(target="", met=True)
