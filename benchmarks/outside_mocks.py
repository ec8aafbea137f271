"""Tests survey on mocks that another program made, for docs/validation.md.

    python benchmarks/outside_mocks.py FOLDER [KIND...]

Nothing in popfit learns from these. They have its own library, so the library's shift is left out.
"""

import csv
import sys
from pathlib import Path

import numpy as np
import xarray as xr

from popfit.models.cosmology import universe_age_yr
from real_data import DATA, markdown, median_and_scatter, surveyed

KINDS = ("local", "dwarf", "illustris", "distant", "grating", "prism", "sphinx")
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


def from_spectra(folder: Path, kind: str) -> xr.Dataset:
    bands = "flux_" if kind == "sphinx" else "mag_"
    catalogue = catalogue_without(folder, DATA / "outside-mocks" / kind / "catalogue.csv", bands)
    return surveyed(folder / kind, catalogue, systematics="none")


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
    runs = []
    judged = *SHOWN, "sfr_100"
    for kind in kinds:
        fits = from_spectra(folder, kind)
        truth = truth_of(kind)
        errors = {
            name: difference(fits[f"{name}_corrected"].values, truth[name], name)
            for name in SHOWN | OF_HISTORY
        }
        is_forming = truth["sfr_100"] > STAR_FORMING * truth["mass_formed"]
        errors["sfr_100"] = errors["sfr_100"][is_forming]
        accuracy.append([kind, *map(median_and_scatter, errors.values())])
        noise = {name: float(fits[f"{name}_error_noise"].median()) for name in SHOWN}
        coverage.append([kind, *(f"{held(fits, name, truth[name])} ({noise[name]:.2f})" for name in SHOWN)])
        run = fits.assign({f"{name}_true": ("spectrum", truth[name]) for name in judged})
        runs.append(run.assign(is_forming=("spectrum", is_forming)))
        limits = np.log10([universe_age_yr("Planck18", z) for z in truth["redshift"]])
        too_old += sum(
            int((limits < fits[name].T).sum()) for name in fits.data_vars if str(name).startswith("log_age")
        )
    names = [f"{name}_{end}" for name in judged for end in ("true", "low68", "high68", "low95", "high95")]
    every = xr.concat([run[[*names, "effective_draws", "is_forming"]] for run in runs], "spectrum")
    forming = every.isel(spectrum=every["is_forming"].values)
    coverage.append(["All", *(held(every, name, every[f"{name}_true"].values) for name in SHOWN)])
    return {
        "outside": markdown(["Kind", *(SHOWN | OF_HISTORY).values()], accuracy),
        "outside_coverage": markdown(["Kind", *SHOWN.values()], coverage),
        "rate_coverage": held(forming, "sfr_100", forming["sfr_100_true"].values),
        "effective": f"{float((every['effective_draws'] >= 100).mean()):.0%}",
        "too_old": str(too_old),
    }


if __name__ == "__main__":
    print(*tables(Path(sys.argv[1]), tuple(sys.argv[2:]) or KINDS).values(), sep="\n\n")
