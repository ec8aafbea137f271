"""The errors that a user can cause, as opposed to faults in popfit."""

import difflib
import errno
from collections.abc import Iterable, Iterator

_OF_THE_MACHINE = {
    errno.ENOSPC,
    errno.EDQUOT,
    errno.EFBIG,
    errno.EROFS,
    errno.ENOMEM,
    errno.EMFILE,
    errno.ENFILE,
}


class PopfitError(Exception):
    """Something the user can put right. The message is one line and names the cause."""


class UsageError(PopfitError, ValueError):
    """An option has an impossible value."""


class SpectrumError(PopfitError):
    """One spectrum cannot be read or fitted. It becomes that spectrum's status."""


class MachineError(PopfitError):
    """The machine failed, and no spectrum is to blame. It stops the run, which can be continued."""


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


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error, and then each that led to it."""
    seen = set()  # a chain of causes can be a cycle
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def is_shortage(error: BaseException) -> bool:
    """Whether the machine has run out of something: room on a disk, memory, open files or threads."""
    return (
        isinstance(error, MemoryError)
        or getattr(error, "errno", None) in _OF_THE_MACHINE
        or (isinstance(error, RuntimeError) and "can't start new thread" in str(error))
    )
