"""Tests survey on mocks that another program made, for docs/validation.md.

    python benchmarks/outside_mocks.py FOLDER [KIND...]

The nearby kinds share one run, and the distant ones another. Nothing in popfit learns from these.
"""

import csv
import sys
from pathlib import Path

import numpy as np
import xarray as xr

from popfit.models.cosmology import universe_age_yr
from real_data import DATA, markdown, median_and_scatter, surveyed

KINDS = ("local", "dwarf", "distant", "grating", "prism")
RUNS = (("local", "dwarf", "agn"), ("distant", "grating", "prism"))
SHOWN = {"mass_formed": "mass", "log_age_mass": "age (mass)", "log_z_mass": "Z (mass)", "a_v": "A_V"}
OF_HISTORY = {"log_age_50": "`log_age_50`", "sfr_100": "`sfr_100`"}
STAR_FORMING = 1e-11  # of the mass, a year


def rows_of(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def truth_of(kind: str) -> dict[str, np.ndarray]:
    rows = rows_of(DATA / "outside-mocks" / kind / "truth.csv")
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0] if name != "name"}


def catalogue_without(folder: Path, source: Path, dropped: str, keeps_last_row: bool = False) -> Path:
    """Copy a catalogue, with the columns whose names begin with ``dropped`` left empty."""
    rows = [row | {"path": source.parent / row["path"]} for row in rows_of(source)]
    for row in rows[:-1] if keeps_last_row else rows:
        row |= {name: "" for name in row if name.startswith(dropped)}
    folder.mkdir(parents=True, exist_ok=True)
    with (copy := folder / f"{source.parent.name}-without-{dropped}.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return copy


def surveyed_together(folder: Path, catalogues: dict[str, Path], kind: str) -> xr.Dataset:
    """Survey several kinds in one run, and give the rows of one."""
    fits = surveyed(folder, list(catalogues.values()))
    kinds = np.repeat(list(catalogues), [len(rows_of(path)) for path in catalogues.values()])
    return fits.isel(spectrum=kinds == kind)


def from_spectra(folder: Path, kind: str) -> xr.Dataset:
    run = next(run for run in RUNS if kind in run)
    catalogues = {
        one: catalogue_without(folder, DATA / "outside-mocks" / one / "catalogue.csv", "mag_") for one in run
    }
    return surveyed_together(folder / "-".join(run), catalogues, kind)


def difference(found: np.ndarray, true: np.ndarray, name: str) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log10(found / true) if name.startswith(("mass", "sfr", "flux", "fwhm")) else found - true


def held(fits: xr.Dataset, name: str, true: np.ndarray) -> str:
    shares = (((fits[f"{name}_low{n}"] <= true) & (true <= fits[f"{name}_high{n}"])).mean() for n in (68, 95))
    return " / ".join(f"{100 * float(share):.0f}" for share in shares)


def tables(folder: Path, kinds: tuple[str, ...] = KINDS) -> dict[str, str]:
    accuracy = []
    coverage = []
    too_old = 0
    for kind in kinds:
        fits = from_spectra(folder, kind)
        truth = truth_of(kind)
        errors = {
            name: difference(fits[f"{name}_corrected"].values, truth[name], name)
            for name in SHOWN | OF_HISTORY
        }
        errors["sfr_100"] = errors["sfr_100"][truth["sfr_100"] > STAR_FORMING * truth["mass_formed"]]
        accuracy.append([kind, *map(median_and_scatter, errors.values())])
        noise = {name: float(fits[f"{name}_error_noise"].median()) for name in SHOWN}
        coverage.append([kind, *(f"{held(fits, name, truth[name])} ({noise[name]:.2f})" for name in SHOWN)])
        limits = np.log10([universe_age_yr("Planck18", z) for z in truth["redshift"]])
        too_old += sum(
            int((fits[name] > limits).sum()) for name in fits.data_vars if str(name).startswith("log_age")
        )
    return {
        "outside": markdown(["Kind", *(SHOWN | OF_HISTORY).values()], accuracy),
        "outside_coverage": markdown(["Kind", *SHOWN.values()], coverage),
        "too_old": str(too_old),
    }


if __name__ == "__main__":
    print(*tables(Path(sys.argv[1]), tuple(sys.argv[2:]) or KINDS).values(), sep="\n\n")
