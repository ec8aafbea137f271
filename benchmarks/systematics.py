"""Measures the library term, and how often the intervals of popfit survey hold, for docs/validation.md.

    python benchmarks/systematics.py FOLDER [term] [coverage]

`term` rewrites the table that popfit ships. FOLDER keeps the stores, so a second run continues the first.
"""

import csv
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits

import popfit
from popfit.analysis.stored_fits import calibrate_rows, needed_to_calibrate
from popfit.calibration.features import RECORDED
from popfit.calibration.intervals import KINDS, Calibration
from popfit.calibration.library_term import library_term, measure_difference
from popfit.graphs.fit_job import FitJob
from popfit.models.constants import FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from popfit.models.effects.polynomial import legendre_terms
from popfit.models.settings import FitSettings
from popfit.readers.libraries import LibraryRef
from popfit.readers.library_terms import TABLES, shipped_differences
from popfit.readers.stored_calibration import LEARNT, names_in
from popfit.schema.fits import PROPERTIES
from popfit.stores.settings import from_attrs
from real_data import (
    CATALOGUE,
    COMMON_RANGE,
    DATA,
    LABELS,
    LIBRARIES,
    fitted,
    markdown,
    reference,
    repeats,
    surveyed,
    values,
)

RANGES = {"": COMMON_RANGE, "-whole": None}
SHOWN = [*LABELS, "sigma_v"]
HEADINGS = [*LABELS.values(), "σ"]
MOCKS = 300
TERM_MOCKS = 300
TEST_SEED = 1
TERM_SEED = 2


def flux_errors() -> None:
    """From the ratios of repeat observations, in 60 bands."""
    edges = np.linspace(3900, 9000, 61)
    found = []
    terms = np.vstack([np.ones(60), legendre_terms(edges[1:], 10)]).T
    for name, row in reference("sdss").items():
        if row["repeat_of"]:
            tables = [fits.getdata(DATA / "sdss" / "spectra" / one, 1) for one in (name, row["repeat_of"])]
            bands = [
                np.where(table["ivar"] > 0, np.digitize(10 ** table["loglam"], edges), 0) for table in tables
            ]
            levels = [
                [np.median(t["flux"][b == n]) if (b == n).any() else np.nan for n in range(1, 61)]
                for t, b in zip(tables, bands, strict=True)
            ]
            ratio = np.log(np.divide(*levels))
            found.append(np.linalg.lstsq(terms[np.isfinite(ratio)], ratio[np.isfinite(ratio)])[0])
    power = np.square(found).mean(axis=0) / 2
    scale, tilt, ripple = np.sqrt([*power[:2], power[2:].sum()])
    print(f"One observation's rms: scale {scale:.3f}, tilt {tilt:.3f}, ripple {ripple:.3f}")


def mocks_of(folder: Path, library: Path, count: int, seed: int) -> tuple[xr.Dataset, dict]:
    """With SDSS's colours, at SNRr 30: the truth, and the spectra as popfit.fit takes them."""
    stores = [folder / f"{library.name}-{kind}{seed}.zarr" for kind in ("atlas", "mocks")]
    popfit.atlas(stores[0], size=3000, seed=seed, library=library)
    mocks = popfit.mocks(
        *stores, galaxies=count, realisations=1, snr=30, seed=seed, wavelength_range=(3750, 8800)
    )
    mocks = mocks.squeeze(["snr", "realisation"]).load()
    spectra = {name: mocks[name].values for name in ("wavelength", "flux", "error")}
    sigma = np.sqrt(LibraryRef.find(library).load().model_variance(spectra["wavelength"], 1.0))
    return mocks, spectra | {"fwhm": FWHM_PER_SIGMA * sigma * spectra["wavelength"] / SPEED_OF_LIGHT_KMS}


def term_sample(folder: Path, library: Path, fitted_with: Path | None) -> dict[str, np.ndarray]:
    """The real galaxies over two ranges, and mocks of that library for the kinds that SDSS has few of."""
    name = fitted_with.name if fitted_with else "default"
    model = {"library": fitted_with, "nebular": False}  # so that no library borrows stars
    runs = [
        fitted(folder, f"{name}-stars{end}", wavelength_range=ends, **model) for end, ends in RANGES.items()
    ]
    _, spectra = mocks_of(folder, library, TERM_MOCKS, TERM_SEED)
    runs.append(fitted(folder, f"{library.name}-term-{name}", spectra, wavelength_range=None, **model))
    return {key: np.concatenate([run[key].values for run in runs]) for key in PROPERTIES}


def write_term(folder: Path) -> None:
    rows = [["library", "statistic", "kind_log_age_light", "kind_log_z_light", *PROPERTIES]]
    for name, path in LIBRARIES.items():
        difference = measure_difference(term_sample(folder, path, None), term_sample(folder, path, path))
        for statistic, table in difference._asdict().items():
            rows += [
                [name, statistic, *kind, *(f"{v:z.3f}" for v in row)]
                for kind, row in zip(KINDS, table, strict=True)
            ]
    with (Path(popfit.__file__).parent / "calibration" / TABLES[True]).open("w", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows(rows)


def held(intervals: dict, truth: dict) -> list[str]:
    def share(name: str, level: int) -> float:
        return 100 * np.mean(
            (intervals[f"{name}_low{level}"] <= truth[name])
            & (truth[name] <= intervals[f"{name}_high{level}"])
        )

    return [f"{share(name, 68):.0f} / {share(name, 95):.0f}" for name in SHOWN]


def real_spectra(folder: Path, survey: xr.Dataset) -> dict[str, str]:
    ours = {str(name): survey[name].values for name in survey.data_vars}
    others = {
        name: fitted(folder, f"{path.name}-stars-whole", library=path, nebular=False, wavelength_range=None)
        for name, path in LIBRARIES.items()
    }
    rows = [[name, *held(ours, {n: one[n].values for n in SHOWN})] for name, one in others.items()]
    rows.append(
        ["All four", *held(ours, {n: np.array([one[n].values for one in others.values()]) for n in SHOWN})]
    )
    first, second = repeats(survey["name"].values)
    one = np.r_[first, second]
    other = np.r_[second, first]
    rows.append(
        [
            "A repeat observation",
            *held({n: v[one] for n, v in ours.items()}, {n: ours[n][other] for n in SHOWN}),
        ]
    )
    coverage = markdown(["Raw fit with", *HEADINGS], rows)
    names = [*SHOWN, "mass_stellar_total"]
    widths = {
        "68% half-width": [(values(survey, f"{n}_high68") - values(survey, f"{n}_low68")) / 2 for n in names]
    }
    widths |= {
        part.capitalize(): [survey[f"{n}_error_{part}"] for n in names] for part in ("noise", "systematic")
    }
    widths["Corrected − raw"] = [values(survey, f"{n}_corrected") - values(survey, n) for n in names]
    rows = [[title, *(f"{np.nanmedian(cell):.2f}" for cell in cells)] for title, cells in widths.items()]
    return {"real_coverage": coverage, "widths": markdown(["Median", *HEADINGS, "total mass"], rows)}


def foreign_mocks(folder: Path, library: Path) -> tuple[xr.Dataset, xr.Dataset]:
    """With a tilt and a sine ripple: errors of another form than the calibration's."""
    mocks, spectra = mocks_of(folder, library, MOCKS, TEST_SEED)
    wavelength = spectra["wavelength"]
    (scale, tilt, phase) = np.random.default_rng(1).standard_normal((3, MOCKS, 1))
    factor = np.exp(
        0.05 * scale + 0.05 * tilt * (wavelength - 6300) / 2500 + 0.02 * np.sin(wavelength / 240 + 9 * phase)
    )
    spectra |= {name: spectra[name] * factor for name in ("flux", "error")}
    return mocks, fitted(folder, f"{library.name}-mock-fits", spectra, wavelength_range=None)


def left_out(folder: Path, calibration: xr.Dataset) -> str:
    learnt = {name: calibration[name].values[0] for name in LEARNT}
    names = names_in(calibration.encoding["source"])
    differences = shipped_differences(has_prior=True)
    rows = []
    for name, path in LIBRARIES.items():
        truth, found = foreign_mocks(folder, path)
        job = FitJob(LibraryRef.find(None), from_attrs(FitSettings, found.attrs["settings"]))
        term = library_term(one for other, one in differences.items() if other != name).for_any_galaxy(
            names.properties
        )
        arrays = learnt | {
            "library_offset": np.array(term.offset),
            "library_scatter": np.array(term.scatter),
            "kinds": term.kinds,
        }
        analysis = replace(job.analysis, calibrations={"tgaspex": Calibration(arrays, names)})
        stored = {
            name: found[name].values if name in RECORDED else found[name].values[:, None]
            for name in needed_to_calibrate(analysis)
            if name in found
        }
        intervals = {name: values[:, 0] for name, values in calibrate_rows(analysis, stored).items()}
        rows.append([name, *held(intervals, {n: truth[f"{n}_true"].values for n in SHOWN})])
    return markdown(["Truth from", *HEADINGS], rows)


def coverage_tables(folder: Path) -> dict[str, str]:
    tables = real_spectra(folder, surveyed(folder / "survey", CATALOGUE))
    return tables | {"left_out": left_out(folder, popfit.open(folder / "survey" / "calibration.zarr"))}


def main(folder: Path, parts: list[str]) -> None:
    if "term" in parts:
        flux_errors()
        write_term(folder)
    if "coverage" in parts:
        print(*coverage_tables(folder).values(), sep="\n\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["term", "coverage"])
