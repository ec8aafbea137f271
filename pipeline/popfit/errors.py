"""The errors that a user can cause, as opposed to faults in popfit."""

import difflib
from collections.abc import Iterable


class PopfitError(Exception):
    """Something the user can put right. The message is one line and names the cause."""


class UsageError(PopfitError, ValueError):
    """An option has an impossible value."""


class SpectrumError(PopfitError):
    """One spectrum cannot be read or fitted. It becomes that spectrum's status."""


def one_line(error: BaseException) -> str:
    """The first 300 characters of an error, without line breaks."""
    text = " ".join(str(error).split())
    return text[:300] if text else type(error).__name__


def unknown(what: str, name: str, known: Iterable[str]) -> UsageError:
    """An error for a misspelt name, which suggests the right one."""
    choices = list(known)
    close = difflib.get_close_matches(name.lower(), choices, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
    return UsageError(f"unknown {what} {name!r}; {hint}")


def is_io_error(error: BaseException) -> bool:
    """Whether a disk or a remote service raised it, as opposed to a fault in popfit."""
    return isinstance(error, OSError) or type(error).__module__.startswith(("botocore", "aiohttp"))
