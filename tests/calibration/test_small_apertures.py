"""The total mass of a joint fit is less certain where the spectrum holds little of the galaxy."""

from types import SimpleNamespace

import numpy as np
import pytest

from popfit.calibration.intervals import Calibration, Names
from popfit.models.decisions import Decisions

PROPERTIES = ("mass_formed", "mass_stellar", "mass_stellar_total")


@pytest.mark.parametrize(("fraction", "extra_dex"), [(0.9, 0), (0.35, 0), (0.25, 0.1), (0.05, 0.1)])
def test_a_small_aperture_adds_a_tenth_of_a_dex(monkeypatch, fraction, extra_dex):
    def gaussian(self, features, fitted):
        return np.log10(fitted) + 0.05 * np.array([1.96, 1, 0, -1, -1.96])[:, None, None]

    monkeypatch.setattr(Calibration, "_quantiles", gaussian)
    row = dict(zip(PROPERTIES, (2e9, 1e9, 1e9 / fraction), strict=True))
    joint = SimpleNamespace(is_joint=True, decisions=Decisions())
    found = Calibration({}, Names((), PROPERTIES)).intervals_of({}, row, joint)
    for name, expected in (("mass_stellar", 0.05), ("mass_stellar_total", np.hypot(0.05, extra_dex))):
        assert found[f"{name}_corrected"] == pytest.approx(row[name])
        assert np.log10(found[f"{name}_high68"] / row[name]) == pytest.approx(expected)
        assert np.log10(row[name] / found[f"{name}_low95"]) == pytest.approx(1.96 * expected)
