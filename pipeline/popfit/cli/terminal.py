"""Printing, with users' text kept as text."""

import sys
from collections.abc import Sequence


def visible(text: str) -> str:
    """A file's name must not be able to move the cursor or recolour the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def say(text: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(visible(text).encode(encoding, "replace").decode(encoding))


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 2) -> None:
    widths = [max(len(visible(cell)) for cell in column) for column in zip(headings, *rows, strict=True)]
    for row in (headings, ["-" * width for width in widths], *rows):
        cells = zip(map(visible, row), widths, strict=True)
        say(
            "  ".join(
                c.ljust(w) if n < text_columns else c.rjust(w) for n, (c, w) in enumerate(cells)
            ).rstrip()
        )
