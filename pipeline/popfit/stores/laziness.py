"""Whether stores open as Dask arrays. The command line only prints a result, and is spared their import."""

from contextvars import ContextVar

WITH_DASK = ContextVar("with_dask", default=True)
