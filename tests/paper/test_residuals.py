import numpy as np
import pytest
import scipy.stats

from helpers import read_csv
from popfit.paper.published import TABLE_1
from popfit.paper.statistics import bootstrap, summarise


def test_statistics_ignore_failed_fits_and_split_by_colour():
    values = np.random.default_rng(0).standard_normal((30, 8))
    values[3, 2] = np.nan
    u_r = np.repeat([1.79, 1.8, 2.3, 2.31, 3.0], 6)
    summary = summarise(values, u_r, 0)
    p16, median, p84 = np.nanpercentile(values, [16, 50, 84])
    assert [summary[name] for name in ("median", "precision", "n_fits")] == pytest.approx(
        [median, (p84 - p16) / 2, 239]
    )
    expected = [np.nanmedian(part) for part in np.split(values, [6, 18])]
    np.testing.assert_allclose(summary["median_by_colour"], expected)


def test_the_bootstrap_redraws_whole_galaxies():
    rng = np.random.default_rng(1)
    values = rng.standard_normal((100, 1)) + 0.3 * rng.standard_normal((100, 30))
    interval = scipy.stats.bootstrap(
        (np.arange(100),),
        lambda rows: np.median(values[rows]),
        confidence_level=0.68,
        method="percentile",
        n_resamples=2000,
        rng=rng,
    ).confidence_interval
    np.testing.assert_allclose(bootstrap(values, 0)[:, 0], interval, atol=0.025)


def test_the_papers_table_is_carried_over_faithfully(data):
    rows = read_csv(data.parent / "paper" / "table1.csv")
    columns = ("median", "p16", "p84", "precision")
    assert {
        (r["quantity"], r["method"], float(r["snr"])): tuple(float(r[c]) for c in columns) for r in rows
    } == TABLE_1
