"""Telling a fault of the machine from a spectrum that cannot be fitted."""

from pickle import UnpicklingError

from popfit.errors import MachineError, causes, is_shortage, one_line

# A fit reads no file of its spectrum's, so these come from the disk, the cache or the installation.
_NOT_OF_A_SPECTRUM = (OSError, EOFError, UnpicklingError, ImportError)


def raise_if_machine_fault(error: Exception) -> None:
    """Raise ``MemoryError``, which one large spectrum may have caused, or else ``MachineError``."""
    if isinstance(error, MachineError):
        raise error
    fault = next(filter(is_shortage, causes(error)), error if isinstance(error, _NOT_OF_A_SPECTRUM) else None)
    if isinstance(fault, MemoryError):
        raise fault
    if fault is not None:
        raise MachineError(
            f"stopped by a fault of the machine ({type(fault).__name__}: {one_line(fault)}); "
            "put that right, and the same command continues from the finished blocks"
        ) from error
