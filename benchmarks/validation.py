"""Compares popfit with what else is known of real galaxies and clusters, and writes docs/validation.md.

    python benchmarks/validation.py FOLDER [HEADING ...]

FOLDER keeps the fits. The page's text is validation.md beside this file. With headings, only those sections
are made again.
"""

import re
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from string import Template

import numpy as np
import xarray as xr
from astropy.io import fits
from matplotlib.figure import Figure
from scipy.stats import norm

import library_shift
import magnitudes
import nuclei
import outside_mocks
import papers
import photometry
import popfit
import posterior
import redshifts
import sampler
from popfit.figures.style import PALETTE, new_figure, render, styled
from popfit.models.photometry import band_weights, magnitude
from popfit.schema.lines import LINES
from real_data import (
    CATALOGUE,
    DATA,
    LABELS,
    LIBRARIES,
    fitted,
    markdown,
    median_and_scatter,
    reference,
    repeats,
    scatter,
    surveyed,
    values,
)

DOCS = Path(__file__).parents[1] / "docs"
SUN_V = 4.81  # AB
CLUSTERS = {"methods": "ssp", "dust": "ccm", "polynomial_prior": "none", "wavelength_range": (3900, 5800)}
CLUSTERS |= {"fwhm": 3.1, "flux_unit": "relative", "redshift": 0}
PIPELINE_LINES = {
    "Hα": ("h_alpha", "H_alpha"),
    "[N II] 6583": ("nii_6583", "[N_II] 6583"),
    "[O III] 5007": ("oiii_5007", "[O_III] 5007"),
    "Hβ": ("h_beta", "H_beta"),
}


def save(figure: Figure, name: str) -> None:
    (DOCS / f"validation-{name}.png").write_bytes(render(figure, "png", dpi=100))


def rippled_files(folder: Path) -> list[Path]:
    """Flux and errors times 1 + 0.05 sin(2πλ / 1500 Å), at a random phase."""
    (folder / "rippled").mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    paths = []
    for path in sorted((DATA / "sdss" / "spectra").iterdir()):
        with fits.open(path, memmap=False) as hdus:
            table = hdus[1].data
            factor = 1 + 0.05 * np.sin(2 * np.pi * (10 ** table["loglam"] / 1500 + rng.random()))
            table["flux"], table["ivar"] = table["flux"] * factor, table["ivar"] / factor**2
            hdus.writeto(folder / "rippled" / path.name, overwrite=True, output_verify="ignore")
        paths.append(folder / "rippled" / path.name)
    return paths


def ripple(folder: Path) -> str:
    files = rippled_files(folder)
    rows = []
    for degree in (0, 12):
        plain = fitted(folder, f"plain-{degree}", DATA / "sdss" / "spectra", polynomial=degree)
        moved = fitted(folder, f"rippled-{degree}", files, polynomial=degree)
        shifts = (f"{np.median(np.abs(values(moved, name) - values(plain, name))):.3f}" for name in LABELS)
        rows.append([str(degree), f"{float((plain['chi2'] / plain['n_pixels']).median()):.2f}", *shifts])
    return markdown(["Degree", "χ²/pixel, no ripple", *LABELS.values()], rows)


def precision_cost(folder: Path) -> str:
    popfit.atlas(folder / "atlas.zarr", size=10_000)
    popfit.mocks(folder / "atlas.zarr", folder / "mocks.zarr", galaxies=120, realisations=10, snr=20)
    precision = []
    for degree in (0, 12):
        store = folder / f"mocks-{degree}.zarr"
        popfit.fit(folder / "mocks.zarr", store, methods="tgaspex", polynomial=degree)
        precision.append(popfit.residuals(store).squeeze()["precision"].values)
    worse = 100 * (precision[1] / precision[0] - 1)
    return f"{worse.min():.0f}–{worse.max():.0f}%"


@styled
def galaxy_figure(
    ours: xr.Dataset, pipeline: np.ndarray, stars: xr.Dataset, others: dict[str, xr.Dataset]
) -> Figure:
    figure = new_figure(10, 5.8)
    first, *rest = figure.subplots(2, 3).flat
    first.plot(pipeline, ours["sigma_v"], ".", markersize=4)
    first.axline((0, 0), slope=1, color="k", linewidth=0.6)
    first.set(xlabel="σ, SDSS pipeline (km/s)", ylabel="σ, popfit (km/s)", xlim=(0, 400), ylim=(0, 400))
    for axes, name in zip(
        rest, ("mass_formed", "log_age_mass", "log_age_light", "log_z_light", "a_v"), strict=True
    ):
        for (library, other), marker in zip(others.items(), "os^D", strict=True):
            axes.plot(
                values(stars, name),
                values(other, name) - values(stars, name),
                marker,
                markersize=2,
                label=library,
            )
        axes.axhline(0, color="k", linewidth=0.6)
        axes.set(xlabel=f"{LABELS[name]}, default library", ylabel="other library − default")
    figure.legend(*rest[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, markerscale=2)
    return figure


def galaxies(folder: Path) -> dict[str, str]:
    ours = fitted(folder, "default")
    # The lines are masked, so that no library borrows stars from the default one.
    stars = fitted(folder, "default-stars", nebular=False)
    others = {
        name: fitted(folder, f"{path.name}-stars", library=path, nebular=False)
        for name, path in LIBRARIES.items()
    }
    rows = [fits.getdata(str(path), 2)[0] for path in ours["source"].values]
    pipeline = np.array(
        [row["VDISP"] if row["VDISP_ERR"] > 0 and 0 < row["VDISP"] < 420 else np.nan for row in rows]
    )
    save(galaxy_figure(ours, pipeline, stars, others), "galaxies")
    offset = ours["sigma_v"].values - pipeline
    (first, second) = repeats(ours["name"].values)
    bins = {
        "below 70": pipeline < 70,
        "70–150": (pipeline >= 70) & (pipeline < 150),
        "above 150": pipeline >= 150,
    }
    names = [*LABELS, "sigma_v"]
    errors = [
        scatter(np.outer([1, -1], values(ours, n)[second] - values(ours, n)[first])) / 2**0.5 for n in names
    ]
    return {
        "sigma": markdown(
            ["Pipeline's σ (km/s)", "Spectra", "popfit − pipeline (km/s)"],
            [
                [name, str(inside.sum()), median_and_scatter(offset[inside], 0)]
                for name, inside in bins.items()
            ],
        ),
        "repeats": markdown([*LABELS.values(), "σ (km/s)"], [[f"{error:.2f}" for error in errors]]),
        "libraries": markdown(
            ["Library", "χ²/pixel", *LABELS.values()],
            [
                [name, f"{float((one['chi2'] / one['n_pixels']).median()):.2f}"]
                + [median_and_scatter(values(one, n) - values(stars, n)) for n in LABELS]
                for name, one in (others | {"Default, with gas": ours}).items()
            ],
        ),
    }


@styled
def line_figure(
    ratios: dict[str, tuple[np.ndarray, np.ndarray]], published: np.ndarray, ours: xr.Dataset
) -> Figure:
    figure = new_figure(9, 3.7)
    lines, masses = figure.subplots(1, 2)
    for (name, (flux, ratio)), marker in zip(ratios.items(), "os^D", strict=True):
        lines.plot(flux, ratio, marker, markersize=2.5, label=name)
    lines.axhline(0, color="k", linewidth=0.6)
    lines.set(xscale="log", xlabel="The pipeline's flux (10⁻¹⁷ erg/s/cm²)", ylabel="popfit − pipeline (dex)")
    for name, marker in (("mass_stellar_total_corrected", "o"), ("mass_stellar_corrected", "^")):
        masses.plot(published, values(ours, name), marker, markersize=2.5, label=name)
    masses.axline((10, 10), slope=1, color="k", linewidth=0.6)
    masses.set(xlabel="log M, Walcher et al. (2014)", ylabel="log M, popfit")
    for axes in (lines, masses):
        axes.legend()
    return figure


def lines_and_masses(folder: Path) -> dict[str, str]:
    """With survey's own range, and no correction for the Milky Way, which the pipeline's lines lack too."""
    ours = fitted(folder, "lines", lines=True, ebv=0, wavelength_range=None)
    tables = [
        {row["LINENAME"].strip(): row for row in fits.getdata(str(path), "SPZLINE")}
        for path in ours["source"].values
    ]
    ratios = {}
    for title, (name, theirs) in PIPELINE_LINES.items():
        flux, error, width = (
            np.array([table[theirs][key] for table in tables])
            for key in ("LINEAREA", "LINEAREA_ERR", "LINEEW")
        )
        strong = (error > 0) & (flux > 15 * error) & (width > 5)
        ratios[title] = flux[strong], np.log10(1e17 * ours[f"flux_{name}"].values[strong] / flux[strong])
    alpha, beta, alpha_error, beta_error = (
        ours[f"flux_h_{n}"].values for n in ("alpha", "beta", "alpha_error", "beta_error")
    )
    too_low = alpha - 2.86 * beta < -3 * np.hypot(alpha_error, 2.86 * beta_error)
    surveyed_fits = surveyed(folder / "survey", CATALOGUE)
    published = np.array(
        [float(reference("sdss")[name]["log_mass_total"] or "nan") for name in ours["name"].values]
    )
    save(line_figure(ratios, published, surveyed_fits), "lines")
    share = float(surveyed_fits["aperture_fraction"].median())
    masses = {
        "mass_stellar_total_corrected": "The whole galaxy's, from the posterior",
        "mass_stellar_total": "The best fit's, scaled up to the magnitudes",
        "mass_stellar_corrected": f"The fibre's, which holds a median {share:.0%} of the light",
    }
    return {
        "lines": markdown(
            ["Line", "Spectra", "popfit − pipeline (dex)"],
            [
                [title, str(np.isfinite(ratio).sum()), median_and_scatter(ratio, 3)]
                for title, (_, ratio) in ratios.items()
            ],
        ),
        "too_low": f"{too_low.sum()} of the {np.isfinite(alpha + beta).sum()}",
        "complex": str(sum("complex_lines" in flags for flags in ours["flags"].values)),
        "masses": markdown(
            ["Column", "Which mass", "popfit − published (dex)"],
            [
                [f"`{name}`", meaning, median_and_scatter(values(surveyed_fits, name) - published)]
                for name, meaning in masses.items()
            ],
        ),
    }


def injected_lines(folder: Path) -> str:
    """Into the mocks, with Gaussians at the library's resolution, sampled at the pixels' centres."""
    mocks = popfit.open(folder / "mocks.zarr").isel(snr=0, realisation=[0, 1]).load()
    rows = []
    wavelength = mocks["wavelength"].values
    error = np.repeat(mocks["error"].values, 2, axis=0).astype(float)
    shares = dict.fromkeys(LINES, 0.2) | {
        "h_alpha": 1,
        "h_beta": 0.25,
        "oiii_4959": 0.2 / 2.98,
        "nii_6548": 0.2 / 2.96,
    }
    sigma = np.random.default_rng(0).uniform(80, 200, (len(error), 1)) / 3e5
    for snr in (0, 3, 10, 30, 100):
        h_alpha = snr * error[:, wavelength.searchsorted(6563)] * np.sqrt(2 * np.pi**0.5 * 6563 * sigma[:, 0])
        lines = sum(
            share * norm.pdf(wavelength, LINES[name], np.hypot(LINES[name] * sigma, 2.5 / 2.355))
            for name, share in shares.items()
        )
        flux = mocks["flux"].values.reshape(error.shape) + h_alpha[:, None] * lines
        found = fitted(
            folder,
            f"injected-{snr}",
            (wavelength, flux, error),
            lines=True,
            wavelength_range=(3600, 7300),
            nebular=False,
        )
        pulls = {
            n: ((found[f"flux_{n}"] - s * h_alpha) / found[f"flux_{n}_error"]).values
            for n, s in shares.items()
        }
        cells = [pulls["h_alpha"], pulls["h_beta"], pulls["oiii_5007"], np.concatenate(list(pulls.values()))]
        rows.append([str(snr), *map(median_and_scatter, cells)])
    return markdown(["S/N of Hα", "Hα", "Hβ", "[O III] 5007", "All lines"], rows)


def mass_to_light() -> str:
    rows = []
    for name, path in ({"Default": None} | LIBRARIES).items():
        library = popfit.library(path)
        ssp = library.sel(age=1e10, metallicity=1, method="nearest")
        light = 10 ** (
            0.4 * (SUN_V - magnitude(band_weights(ssp["wavelength"].values, "V") @ ssp["ssp_flux"].values))
        )
        stellar = f"{float(ssp['surviving']) / light:.1f}" if ssp["surviving"] > 0 else ""
        rows.append(
            [name, library.attrs["imf"], f"{1 / light:.1f}", stellar, library.attrs["stellar_mass_counts"]]
        )
    return markdown(["Library", "IMF", "Mass formed / L_V", "Stellar mass / L_V", "Which counts"], rows)


@styled
def cluster_figure(known: np.ndarray, found: dict[str, xr.Dataset]) -> Figure:
    figure = new_figure(8, 3.7)
    panels = figure.subplots(1, 2)
    for axes, truth, name, label in zip(
        panels, known, ("log_age_mass", "log_z_mass"), ("log age", "log Z"), strict=True
    ):
        for (title, one), colour, marker in zip(found.items(), PALETTE, "o^", strict=False):
            axes.plot(truth, one[name], marker, color=colour, markersize=4, label=title)
        axes.axline((truth[0], truth[0]), slope=1, color="k", linewidth=0.6)
        axes.set(xlabel=f"{label}, resolved stars", ylabel=f"{label}, ssp --hot-stars")
    panels[0].legend()
    return figure


def clusters(folder: Path) -> str:
    listed = [row for _, row in sorted(reference("clusters").items())]
    known = np.array([[np.log10(1e9 * float(row["age_gyr"])), float(row["fe_h"])] for row in listed]).T
    rows = []
    drawn = {}
    for title, library in (("E-MILES Padova", LIBRARIES["E-MILES Padova"]), ("Default", None)):
        runs = {
            "tgaspex": {"methods": "tgaspex"},
            "tgaspex --no-nebular": {"methods": "tgaspex", "nebular": False},
            "ssp": {},
            "ssp --hot-stars": {"hot_stars": True},
        }
        for run, options in runs.items():
            one = fitted(
                folder,
                f"clusters {title} {run}",
                DATA / "clusters" / "spectra",
                library=library,
                **CLUSTERS | options,
            )
            near = np.abs(one["log_age_mass"].values - known[0]) <= 0.3
            shares = (f"{share.mean():.0%}" for share in (near, near[known[0] > 9.7]))
            rows.append([title, f"`{run}`", *shares, median_and_scatter(one["log_z_mass"].values - known[1])])
        drawn[title] = one
    save(cluster_figure(known, drawn), "clusters")
    return markdown(["Library", "Method", "Age within 0.3 dex", "Of the old ones", "Z − [Fe/H]"], rows)


def kept(file: Path, make: Callable[[], str]) -> str:
    """A table that has no store of its own is kept too, so that a second run continues the first."""
    if not file.exists():
        file.write_text(make(), encoding="utf-8")
    return file.read_text(encoding="utf-8")


def table(folder: Path, name: str) -> str:
    """Make what stands for a name in the page."""
    single = {
        "ripple": ripple,
        "cost": precision_cost,
        "injected": injected_lines,
        "clusters": clusters,
        "left_out": library_shift.left_out,
        "mass_to_light": lambda _: mass_to_light(),
        "xsl_header": lambda _: xsl_header(),
    }
    for module in (magnitudes, nuclei, papers, photometry, posterior, redshifts):
        single |= {f"{module.__name__}_{own}": part for own, part in module.PARTS.items()}
    if name in sampler.PARTS:
        return kept(folder / f"{name}.md", sampler.PARTS[name])
    if name in single:
        return single[name](folder)
    return next(made[name] for make in SEVERAL if name in (made := make(folder)))


def xsl_header() -> str:
    return f"{fits.getval(next(LIBRARIES['XSL'].glob('*T10.0_MH-0.0*')), 'ML-V'):.1f} for its stellar mass"


def sections(page: Path) -> dict[str, str]:
    parts = re.split(r"(?m)^(?=#+ )", page.read_text(encoding="utf-8"))[1:]
    return {part.partition("\n")[0].lstrip("# "): part for part in parts}


def main(folder: Path, headings: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    page = sections(DOCS / "validation.md")
    templates = sections(Path(__file__).with_suffix(".md"))
    for heading in headings or templates:
        template = Template(templates[heading])
        names = template.get_identifiers()
        page[heading] = template.substitute(dict(zip(names, map(partial(table, folder), names), strict=True)))
    (DOCS / "validation.md").write_text("".join(page[heading] for heading in templates), encoding="utf-8")


SEVERAL = [cache(make) for make in (outside_mocks.tables, galaxies, lines_and_masses)]

if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
