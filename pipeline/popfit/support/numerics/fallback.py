"""Whether this numba compiles popfit's vector code, which leans on its private parts."""

import logging
from collections.abc import Callable

import numba

from popfit.support.numerics.cache import disk_cached


def works(trial: Callable[[], bool], work: str) -> bool:
    """Run ``trial`` once for each numba, and warn that ``work`` will be slower if it cannot run.

    The verdict is kept beside the kernels, which are compiled for one kind of vector.
    """

    @disk_cached("numba")
    def vector_code_works(_: str) -> tuple[bool]:
        try:
            return (trial(),)
        except Exception:  # private parts may change in any way
            logging.getLogger("popfit").warning(
                "numba %s does not compile popfit's vector code, so %s will be slower",
                numba.__version__,
                work,
            )
            return (False,)

    return bool(vector_code_works(work)[0])
