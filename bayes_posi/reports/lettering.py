"""Users' names in a plot: as plain text, in fonts that have their characters."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font

from bayes_posi._support.errors import outside_the_package
from bayes_posi.reports.markup import printable

_LONGEST_LABEL = 44
_NO_FONT = (
    "No installed font has some characters of these names, so the plot shows their codes. Install "
    "one that has them, such as Noto Sans CJK, or use a report, which the browser draws."
)


class Lettering:
    """The fonts for all the `names` of one plot, so that it warns at most once."""

    def __init__(self, names: Iterable[str]) -> None:
        self._families = list(mpl.rcParams["font.family"])
        self._lacking = {char for name in names for char in printable(name) if not char.isascii()}
        if mpl.rcParams["svg.fonttype"] == "none":  # the viewer's own fonts will draw them
            self._lacking = set()
        for family in self._families if self._lacking else ():
            self._lacking -= self._drawn_by(font_manager.findfont(FontProperties(family=[family])))
        for family, path in _installed() if self._lacking else ():
            if drawn := self._lacking and self._drawn_by(path):
                self._families.append(family)
                self._lacking -= drawn
        if self._lacking:
            warnings.warn(_NO_FONT, stacklevel=outside_the_package())

    @property
    def style(self) -> dict[str, Any]:
        return {"parse_math": False, "fontfamily": self._families}

    def label(self, name: str, longest: int = _LONGEST_LABEL) -> str:
        """A very long name would squeeze the plot away, so it loses its middle."""
        name = "".join(ascii(c)[1:-1] if c in self._lacking else c for c in printable(name))
        half = longest // 2
        return name if len(name) <= longest else f"{name[:half]}\u2026{name[-half:]}"

    def _drawn_by(self, path: str) -> set[str]:
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            return set()
        return {char for char in self._lacking if font.get_char_index(ord(char))}


def _installed() -> list[tuple[str, str]]:
    """Sans-serif families first. matplotlib's own list misses fonts installed since it was made."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(path)
    paths = {
        font.name: font.fname
        for font in manager.ttflist
        if (font.style, font.weight) in (("normal", 400), ("normal", 500))
        and "LastResort" not in font.name.replace(" ", "")  # it has a box for everything
    }
    return sorted(paths.items(), key=lambda item: ("Sans" not in item[0], item[0]))
