"""The papers that a run may have to cite."""

import csv
from functools import cache
from importlib import resources
from typing import NamedTuple

_JOURNALS = {
    "A&A": r"Astronomy \& Astrophysics",
    "AJ": "The Astronomical Journal",
    "ApJ": "The Astrophysical Journal",
    "ApJS": "The Astrophysical Journal Supplement Series",
    "ARA&A": "Annual Review of Astronomy and Astrophysics",
    "MNRAS": "Monthly Notices of the Royal Astronomical Society",
    "PASJ": "Publications of the Astronomical Society of Japan",
    "PASP": "Publications of the Astronomical Society of the Pacific",
    "PhLB": "Physics Letters B",
}
_OTHERS = "others"
_TO_TEX = str.maketrans({"ó": r"{\'o}", "á": r"{\'a}", "é": r"{\'e}", "ć": r"{\'c}", "Ž": r"{\v Z}"})


class Reference(NamedTuple):
    bibcode: str  # of the Astrophysics Data System; it holds the year, journal, volume and page
    authors: str
    title: str
    article: str = ""  # its number, where the bibcode abridges that

    @property
    def _names(self) -> list[str]:
        return self.authors.split("; ")

    @property
    def citation(self) -> str:
        *first, last = [name.partition(",")[0] for name in self._names]
        names = f"{first[0]} et al." if last == _OTHERS else f"{', '.join(first)} & {last}" if first else last
        return f"{names} ({self.bibcode[:4]})"

    @property
    def bibtex(self) -> str:
        names = (name if "," in name or name == _OTHERS else f"{{{name}}}" for name in self._names)
        fields = {
            "author": " and ".join(names).translate(_TO_TEX),
            "title": f"{{{self.title}}}",
            "journal": _JOURNALS[self.bibcode[4:9].strip(".")],
            "year": self.bibcode[:4],
            "volume": self.bibcode[9:13].strip("."),
            "pages": self.article or self.bibcode[13:18].replace(".", ""),
        }
        body = ",\n".join(f"  {name} = {{{value}}}" for name, value in fields.items())
        return f"@article{{{self.bibcode},\n{body}\n}}"


@cache
def references() -> dict[str, Reference]:
    """Give them by key. That of a filter's paper begins the names of its curves."""
    table = resources.files("popfit.explore").joinpath("references.csv").read_text(encoding="utf-8")
    return {row.pop("key"): Reference(**row) for row in csv.DictReader(table.splitlines())}
