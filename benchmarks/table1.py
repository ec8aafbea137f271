"""Sets finished runs beside the paper's Table 1, as Markdown, and marks the cells that differ much from it.

python benchmarks/table1.py FOLDER...
"""

import sys
from itertools import product

import popfit
from harness import print_table
from popfit.paper.published import TABLE_1

_PRECISION_FACTOR = 1.6
_SIGMA_PRECISION = 0.2


def agrees(quantity: str, median: float, precision: float, paper: tuple[float, ...]) -> bool:
    near = abs(median - paper[0]) <= (0.12 if quantity in ("mass", "log_age_mass") else 0.06)
    if quantity == "sigma_v":
        return near and precision <= _SIGMA_PRECISION
    return near and 1 / _PRECISION_FACTOR <= precision / paper[3] <= _PRECISION_FACTOR


def main(folders: list[str]) -> None:
    runs = [popfit.open(f"{folder}/residuals.zarr").load() for folder in folders]
    dims = ("quantity", "snr", "method")
    rows = []
    for quantity, snr, method in product(*(runs[0][dim].values.tolist() for dim in dims)):
        paper = TABLE_1.get((quantity, method, snr))
        cells = []
        for run in runs:
            cell = run.sel(dict(zip(dims, (quantity, snr, method), strict=True)))
            median = float(cell["median"])
            precision = float(cell["precision"])
            mark = " †" if paper and not agrees(quantity, median, precision, paper) else ""
            cells.append(f"{median:+.3f} / {precision:.3f}{mark}")
        rows.append(
            (quantity, f"{snr:g}", method, f"{paper[0]:+.3f} / {paper[3]:.3f}" if paper else "", *cells)
        )
    print_table(("quantity", "SNRr", "method", "paper", *folders), rows)


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
