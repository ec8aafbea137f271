"""How an option is declared, checked and gathered into its group. See docs/architecture.md."""

import os
from collections.abc import Sequence

Location = str | os.PathLike[str]
Numbers = str | float | Sequence[float]
Names = str | Sequence[str]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
