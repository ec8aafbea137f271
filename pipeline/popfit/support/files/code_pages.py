"""Text in a legacy code page, where the words matter and not only the numbers."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from popfit.support.files.text import decode, is_unicode

_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950)),
    *("koi8-r", "cp866", "cp850", "mac-roman", "iso8859-2", "iso8859-5", "euc-jp"),
)


class Decoded(NamedTuple):
    text: str
    is_guess: bool


def decode_listing(content: bytes, evidence: Callable[[str], int]) -> Decoded:
    """Decode in the code page with the most ``evidence``, such as the number of listed files that exist."""
    if is_unicode(content):
        return Decoded(decode(content), False)
    texts = []
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            texts.append(content.decode(page))
    scores = {text: evidence(text) for text in dict.fromkeys(texts)}
    best = max(scores, key=scores.__getitem__)
    return Decoded(best, False) if scores[best] else Decoded(decode(content), True)


def looks_western(text: str) -> bool:
    """Return whether text that was read as Windows-1252 looks right.

    Other alphabets, read as Windows-1252, give whole words of accented letters.
    """
    return re.search(r"[^\x00-\x7f]{3}|\ufffd", text) is None
