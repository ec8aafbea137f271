"""A task's error, in a form that is sure to reach the client."""

import pickle
import traceback

from popfit.errors import one_line

_FRAMES = 20
_LONGEST_NOTE = 6000  # characters; Dask replaces an error that is much longer


def portable_error(error: BaseException) -> Exception:
    """Copy an error without its frames and causes, which go into a note as text.

    Dask cannot pickle a deep traceback, and its client then leaves the future pending for good.
    """
    text = "".join(traceback.format_exception(error, limit=-_FRAMES))
    error.__cause__ = error.__context__ = error.__traceback__ = None  # Dask has taught pickle to follow these
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:  # an error may hold anything
        copy = None
    if not isinstance(copy, Exception):  # SystemExit would end the worker
        copy = RuntimeError(f"{type(error).__name__}: {one_line(error)}")
    copy.add_note(f"On the worker:\n{text[-_LONGEST_NOTE:]}")
    return copy
