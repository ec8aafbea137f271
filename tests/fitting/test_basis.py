import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import popfit
from helpers import assert_one_line, plain_nnls
from popfit.paper.basis_selection import angles, greedy_basis, unit_vectors


@given(seed=st.integers(0, 10**6), count=st.integers(5, 12))
def test_the_choice_equals_a_plain_one(seed, count):
    spectra = np.random.default_rng(seed).random((count, 40)) * np.logspace(0, -4, count)[:, None]
    unit = spectra / np.linalg.norm(spectra, axis=1, keepdims=True)
    cosines = np.cos(np.radians(angles(unit_vectors(spectra))))
    np.testing.assert_allclose(cosines, unit @ unit.T, atol=1e-12)
    chosen, medians = greedy_basis(unit_vectors(spectra), np.geomspace(1.78e5, 13.75e9, count), 4)
    assert chosen[:2].tolist() == [0, count - 1]
    for size in (2, 3):
        misfit = {
            n: plain_nnls(unit[chosen[:size]], unit[n])[1] for n in range(count) if n not in chosen[:size]
        }
        assert chosen[size] == max(misfit, key=misfit.get)
        assert medians[size - 1] == pytest.approx(np.median(list(misfit.values())))


def test_gaspex_uses_the_basis_that_was_found(tmp_path, cli, mock):
    code, out, _ = cli("basis", "-o", tmp_path / "basis.zarr", "--size", 5, "--metallicities", "0.4,1")
    assert code == 0
    ages = popfit.open(tmp_path / "basis.zarr")["basis_age"].values
    assert ages.size == 5
    assert f"{ages[2]:.4g}" in out
    fits = popfit.fit(mock, methods="gaspex", gaspex_ages=tmp_path / "basis.zarr")
    assert set(popfit.components(fits)["age"].values) <= set(ages)


def test_any_library_has_a_basis(data, cli):
    base = data / "starlight" / "base-sample" / "Base.sample"
    assert popfit.basis(library=base, size=3)["basis_age"].size == 3
    assert_one_line(cli("basis", "--library", base), 2, "--size 12", "3 ages")
