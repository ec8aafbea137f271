"""The statuses that are no verdict on a spectrum, so that the repeated command fits it again."""

import re

from popfit.schema.quantity import RETRY_LATER

OUT_OF_MEMORY = "could not be fitted just now (out of memory); repeat the command to try again"
KILLS_ITS_WORKER = "set aside: it kills its worker every time"  # as the system does when memory runs out
# How releases up to 0.3.0 recorded a fault of the machine, and how another program reports one.
_OF_THE_MACHINE = re.compile(
    r"^the fit failed \((OS|Permission|FileNotFound|BlockingIO|Import|EOF|Unpickling)Error:"
    r"|^(the fit failed|cannot be read) \(\w*MemoryError:"
    r"|No space left on device|Dis[ck] quota exceeded|Cannot allocate memory|Too many open files"
    r"|File too large|Read-only file system|can't start new thread"
)


def is_retried(status: str) -> bool:
    is_own = status.startswith((RETRY_LATER, OUT_OF_MEMORY, KILLS_ITS_WORKER))
    return is_own or _OF_THE_MACHINE.search(status) is not None
