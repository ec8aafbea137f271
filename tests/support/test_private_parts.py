"""These fail when a library changes under a module of support/compat/, and show that each fallback works."""

import ast
import os
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core import cpu
from tornado import iostream

import popfit
from popfit.support.compat import llvm_lanes, llvm_vectors, numba_dispatch
from popfit.support.compat.distributed_workers import remove_worker
from popfit.support.compat.tornado_tls import tls_errors_cleared_on_close
from popfit.support.numerics import lanes, simd

pytestmark = pytest.mark.slow

NAMED_TUPLES = {"_replace", "_asdict", "_fields", "_make"}
WITHOUT_VECTORS = """
import sys
sys.modules["popfit.support.compat.llvm_vectors"] = None
import numpy as np
from popfit.models.resampling import Resampler, source_edges
from popfit.support.numerics import products, simd

rows = np.random.default_rng(0).random((6, 40))
wavelength = np.arange(5000.0, 5040.0)
resampler = Resampler(source_edges(wavelength), wavelength - 0.5, wavelength + 0.5, 100.0)
np.savez(sys.argv[1], simd.LANES, products.gram_matrix(rows), resampler.rows(rows))
"""


WITHOUT_LANES = """
import sys
sys.modules["popfit.support.compat.llvm_lanes"] = None
import numba
import numpy as np
from popfit.sampling import hamiltonian_kernels as kernels
from popfit.sampling.node_kernels import follow_nodes
from popfit.support.numerics.lanes import LANES, as_lanes, numbers, with_lanes

@numba.njit
def move(walls, point, momentum, velocity):
    kernels._drift(walls, with_lanes(point), with_lanes(momentum), with_lanes(velocity), kernels.spread(2.7))
    follow_nodes(walls.limits[:, 1:2].copy(), with_lanes(point), with_lanes(momentum), with_lanes(velocity))

tables = (np.array([row], np.float32) for row in ([0, 1, 1], [1], [1]))
arrays = [as_lanes(np.full((1, 1), value)) for value in (0.5, 1, 1)]
move(kernels.Walls(*np.zeros((2, 1), np.uint64), *tables), *arrays)
print(LANES, *(round(float(numbers(array)[0, 0]), 4) for array in arrays))
"""


def double(value):
    return 2 * value


def test_no_private_attribute_of_another_object_is_used_outside_compat():
    found = [
        f"{path.name}:{node.lineno}"
        for path in Path(popfit.__file__).parent.rglob("*.py")
        if path.parent.name != "compat"
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and node.attr not in NAMED_TUPLES
        and getattr(node.value, "id", None) not in ("self", "cls")
    ]
    assert found == []


def test_numba_has_the_options_for_inner_kernels(monkeypatch):
    assert numba_dispatch.known_options(numba_dispatch.ONLY_FOR_KERNELS) == numba_dispatch.ONLY_FOR_KERNELS
    monkeypatch.setattr(cpu, "CPUTargetOptions", object)
    assert numba_dispatch.known_options(numba_dispatch.ONLY_FOR_KERNELS) == {}


def test_numba_caches_in_the_given_folder_or_not_at_all(tmp_path, monkeypatch):
    users_folder = numba.config.CACHE_DIR
    assert numba_dispatch.njit_cached_in(str(tmp_path), double)(2) == 4
    assert (len(list(tmp_path.rglob("*.nbi"))), numba.config.CACHE_DIR) == (1, users_folder)
    monkeypatch.setattr(numba, "config", SimpleNamespace())
    uncached = numba_dispatch.njit_cached_in(str(tmp_path), double)
    assert (uncached(2), uncached.stats.cache_path) == (4, None)


def test_numba_compiles_within_the_context():
    entered = []
    dispatcher = numba.njit(double)
    numba_dispatch.compile_within(dispatcher, lambda: nullcontext(entered.append(True)))
    assert (dispatcher(1), dispatcher(2), entered) == (2, 4, [True])
    numba_dispatch.compile_within(double, nullcontext)
    assert not hasattr(double, "compile")


def test_llvm_vectors_are_in_use_and_scalars_give_the_same(tmp_path):
    assert simd.LANES == llvm_vectors.LANES > 1
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", WITHOUT_VECTORS, tmp_path / "scalar.npz"]
    assert "slower" in subprocess.run(command, env=environment, capture_output=True, text=True).stderr
    vectors = WITHOUT_VECTORS.replace("sys.modules[", "# ")
    subprocess.run([sys.executable, "-c", vectors, tmp_path / "vector.npz"], check=True)
    count, *scalar = np.load(tmp_path / "scalar.npz").values()
    _, *vector = np.load(tmp_path / "vector.npz").values()
    assert count == 1
    for found, expected in zip(scalar, vector, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_llvm_lanes_are_in_use_and_plain_numbers_stand_in_for_them(tmp_path):
    assert lanes.LANES == llvm_lanes.LANES > 1
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, "-c", WITHOUT_LANES], env=environment, capture_output=True, text=True
    )
    # From 0.5 it goes 2.7 between walls at 0 and 1, to 0.8. That node is noted, and its row copied.
    assert "slower" in run.stderr and run.stdout.split() == ["1", "0.8", "0.8", "1.0"]


def test_tornado_closes_through_the_wrapper_only_meanwhile(monkeypatch):
    original = iostream.SSLIOStream.close_fd
    assert "close_fd" in iostream.BaseIOStream.close.__code__.co_names
    with tls_errors_cleared_on_close():
        assert iostream.SSLIOStream.close_fd is not original
    assert iostream.SSLIOStream.close_fd is original
    monkeypatch.delattr(iostream, "SSLIOStream")
    with tls_errors_cleared_on_close():
        assert not hasattr(iostream, "SSLIOStream")


def test_the_scheduler_takes_the_call_that_removes_a_worker(client):
    assert remove_worker(client, "tcp://127.0.0.1:1", 60)
    assert not remove_worker(SimpleNamespace(), "tcp://127.0.0.1:1", 60)
