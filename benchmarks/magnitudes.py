"""Catalogues of magnitudes alone against their references, for docs/validation.md.

python benchmarks/magnitudes.py FOLDER [redshifts] [mocks] [masses]
"""

import csv
import sys
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from outside_mocks import SHOWN, difference, held, rows_of, truth_of
from real_data import DATA, markdown, median_and_scatter, reference, surveyed

CATALOGUES = DATA / "catalogues"
SAMPLES = {"3D-HST": ("3dhst-cosmos", "3dhst-goodsn"), "zCOSMOS": ("zcosmos",)}
SALPETER_DEX = 0.24


def _run(folder: Path, name: str, **options: Any) -> tuple[xr.Dataset, list[dict[str, str]]]:
    source = CATALOGUES / name
    fits = surveyed(folder / name, source / "catalogue.csv", filters=source / "filters", **options)
    known = reference(f"catalogues/{name}")
    return fits, [known[one] for one in fits["name"].values.tolist()]


def _column(rows: list[dict[str, str]], name: str) -> np.ndarray:
    return np.array([float(row[name] or "nan") for row in rows])


def _agreement(true: np.ndarray, found: np.ndarray, low: np.ndarray, high: np.ndarray) -> list[str]:
    """A source without a redshift is an outlier."""
    errors = np.nan_to_num((found - true) / (1 + true), nan=9)
    scatter = 1.4826 * np.median(np.abs(errors - np.median(errors)))
    shares = np.mean(np.abs(errors) > 0.15), np.mean((low <= true) & (true <= high))
    return [f"{np.median(errors):+.3f}", f"{scatter:.4f}", *(f"{share:.1%}" for share in shares)]


def redshifts(folder: Path) -> str:
    table, notes = [], []
    for sample, names in SAMPLES.items():
        runs = [_run(folder, name) for name in names]
        rows = [row for _, own in runs for row in own]
        ours = [
            np.concatenate([fits[f"redshift{end}"] for fits, _ in runs]) for end in ("", "_low68", "_high68")
        ]
        classes, flags = (
            np.concatenate([fits[name] for fits, _ in runs]) for name in ("object_class", "flags")
        )
        is_galaxy = np.array([row.get("class", "galaxy") == "galaxy" for row in rows])
        true = _column(rows, "redshift")[is_galaxy]
        theirs = [_column(rows, f"z_eazy{end}") for end in ("", "_low68", "_high68")]
        for code, found in (("popfit", ours), ("EAZY", theirs)):
            table.append(
                [
                    f"{sample}, {true.size} galaxies",
                    code,
                    *_agreement(true, *(one[is_galaxy] for one in found)),
                ]
            )
        doubted = np.mean(["redshift_doubtful" in own for own in flags[is_galaxy]])
        called = (
            f"{np.mean(classes[is_galaxy] == kind):.1%} are called {kind}s" for kind in ("star", "quasar")
        )
        notes.append(
            f"Of the galaxies of {sample}, {', '.join(called)}, and {doubted:.1%} have a doubtful redshift."
        )
        if not is_galaxy.all():
            stars = classes[~is_galaxy]
            notes.append(f"Of its {stars.size} stars, {np.mean(stars == 'star'):.0%} are called stars.")
    return (
        markdown(["Sample", "Code", "Median", "σ_NMAD", "Beyond 0.15", "Inside 68%"], table)
        + "\n\n"
        + " ".join(notes)
    )


def from_bands(folder: Path, kind: str) -> xr.Dataset:
    """Fit one kind of the outside mocks from a copy of its catalogue that has names in place of the paths."""
    rows = rows_of(DATA / "outside-mocks" / kind / "catalogue.csv")
    folder.mkdir(parents=True, exist_ok=True)
    with (path := folder / f"{kind}-bands.csv").open("w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["name" if name == "path" else name for name in rows[0]])
        writer.writerows(row.values() for row in rows)
    return surveyed(folder / path.stem, path, systematics="none")


def mocks(folder: Path) -> str:
    table = []
    for kind in ("local", "distant", "illustris", "sphinx"):
        fits, truth = from_bands(folder, kind), truth_of(kind)
        cells = [
            f"{median_and_scatter(difference(fits[f'{name}_corrected'].values, truth[name], name))} "
            f"({held(fits, name, truth[name])})"
            for name in SHOWN
        ]
        table.append([kind, *cells])
    return markdown(["Kind", *SHOWN.values()], table)


def masses(folder: Path) -> str:
    def less(fits: xr.Dataset, name: str, other: np.ndarray) -> str:
        ours = fits[f"{name}_corrected"].values
        return median_and_scatter((ours if name.startswith("log") else np.log10(ours)) - other)

    candels, codes = _run(folder, "candels")
    nearby, cigale = _run(folder, "dustpedia")
    mass, rate = (_column(cigale, name) - SALPETER_DEX for name in ("log_mass", "log_sfr"))
    table = [
        [
            "CANDELS, against the median of five codes",
            less(candels, "mass_stellar", _column(codes, "log_mass")),
            "",
            "",
        ],
        [
            "DustPedia, against CIGALE",
            less(nearby, "mass_stellar", mass),
            less(nearby, "sfr_100", np.where(rate - mass > -11, rate, np.nan)),
            less(nearby, "log_l_dust", _column(cigale, "log_l_dust")),
        ],
    ]
    return markdown(
        ["Sample", "`mass_stellar`", "`sfr_100`, where log sSFR is over −11", "`log_l_dust`"], table
    )


PARTS = {part.__name__: part for part in (redshifts, mocks, masses)}

if __name__ == "__main__":
    for part in sys.argv[2:] or PARTS:
        print(PARTS[part](Path(sys.argv[1])), end="\n\n", flush=True)
