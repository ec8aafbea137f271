"""A command leaves the user's interpreter as it found it."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

SCRIPT = """
import gc, logging, math, os, signal, sys
import distributed, numba
from numba.core.typing.templates import builtin_registry

def state():
    return {
        "muted": logging.root.manager.disable,
        "levels": [logging.getLogger(name).level for name in ("", "popfit", "distributed")],
        "handlers": [len(logging.getLogger(name).handlers) for name in ("", "popfit")],
        "collector": (gc.isenabled(), gc.get_freeze_count(), gc.get_threshold()),
        "cache": numba.config.CACHE_DIR,
        "environment": {key: os.getenv(key) for key in os.environ if "THREADS" in key or "MALLOC" in key},
        "sigterm": signal.getsignal(signal.SIGTERM),
    }

logging.disable(logging.DEBUG)
before = state()
from popfit.cli.main import main
sys.argv[1:] = ["atlas", sys.argv[1], "--size", "2", "--workers", "1", "--no-progress"]
try:
    main()
except SystemExit as exit:
    assert exit.code == 0
assert state() == before, (before, state())
for template in builtin_registry.functions:
    overload = getattr(template, "_overload_func", None)
    if "popfit" in str(getattr(overload, "__module__", "")):
        assert template.key.__module__.startswith("popfit."), overload

# The operators have gained a meaning for popfit's lanes, and must have kept theirs for all else.
assert "popfit.support.compat.llvm_lanes" in sys.modules
own = numba.njit(lambda a, n: (min(a, n) + math.exp(a) / n, a < n, max(n, 2) * n))
assert repr(own(0.1, 3)) == repr(own.py_func(0.1, 3))
"""


def test_a_command_leaves_logging_garbage_collection_and_numba_alone(tmp_path):
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT, tmp_path / "a.zarr"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
