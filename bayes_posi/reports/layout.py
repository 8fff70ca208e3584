"""The parts of a page as HTML: paragraphs, and numbered tables and figures."""

import base64
import io
import re
from collections.abc import Callable, Iterable, Sequence
from html import escape
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_posi._support.arrays import Bools
from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring, matplotlib_settings
from bayes_posi.reports import markup

Size = tuple[float, float]

_PHONE = "(max-width: 36rem)"
_DRAWN_WITH = {
    "svg.fonttype": "none",  # real text, so that the browser's fonts draw names in any script
    "svg.hashsalt": "page",
    "axes.spines.top": False,
    "axes.spines.right": False,
}


class Drawing(NamedTuple):
    """A figure of `rows` stacked plots, whose axes go to `draw`. `narrow` is a phone's width."""

    draw: Callable[[Any], object]
    size: Size
    caption: str
    narrow: float | None = None
    rows: int = 1


def text(words: str) -> str:
    """Words as HTML. A line does not break within "n = 97" or "(per 10)"."""
    escaped = escape(markup.printable(words))
    return re.sub(r" = | &lt; |\(per ", lambda tied: tied[0].replace(" ", "&nbsp;"), escaped)


def paragraph(*sentences: str, kind: str = "") -> str:
    words = text(" ".join(filter(None, sentences)))
    return f"<p{f' class={kind}' * bool(kind)}>{words}</p>" * bool(words)


def folded(summary: str, content: str) -> str:
    return f"<details><summary>{text(summary)}</summary>{content}</details>" * bool(content)


def scrolling(content: str) -> str:
    """A box for wide content. It takes the focus, so that a keyboard can scroll it."""
    return f'<div class="wide" tabindex="0">{content}</div>' * bool(content)


def _grid(cells: pd.DataFrame, bold: Bools | None) -> str:
    """A frame of text, whose index heads the rows."""
    head = "".join(f'<th scope="col">{text(name)}</th>' for name in (cells.index.name, *cells))
    rows = []
    marks = np.zeros(cells.shape, dtype=bool) if bold is None else bold
    for (name, *row), marked in zip(cells.itertuples(), marks, strict=True):
        tags = np.where(marked, "<td class=marked>", "<td>")
        data = "".join(f"{tag}{text(cell)}</td>" for tag, cell in zip(tags, row, strict=True))
        rows.append(f'<tr><th scope="row">{text(name)}</th>{data}</tr>\n')
    return scrolling(f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>")


class Numbering:
    """The numbers of one page's tables and figures, which must be made in their order."""

    def __init__(self) -> None:
        self._numbers = {"Table": count(1), "Figure": count(1)}

    def table(
        self, cells: pd.DataFrame, caption: str, footnotes: Iterable[str], bold: Bools | None = None
    ) -> str:
        below = paragraph(*footnotes, kind="small")
        return f"<figure>{self._caption('Table', caption)}{_grid(cells, bold)}{below}</figure>"

    def figure(self, drawing: Drawing) -> str:
        try:
            picture = _picture(drawing)
        except InputError as error:  # the rest of the page is still worth having
            return paragraph(f"This figure could not be drawn. {error}")
        return f"<figure>{picture}{self._caption('Figure', drawing.caption)}</figure>"

    def figures(self, drawings: Sequence[Drawing]) -> str:
        """Side by side, where there is room."""
        return f'<div class="panels">{"".join(map(self.figure, drawings))}</div>' * bool(drawings)

    def _caption(self, kind: str, caption: str) -> str:
        label = f"<strong>{kind} {next(self._numbers[kind])}.</strong>"
        return f"<figcaption>{label} {text(caption)}</figcaption>"


def _picture(drawing: Drawing) -> str:
    gist = text(drawing.caption.split(". ")[0])
    image = f'<img alt="{gist}" src="{_svg(drawing, drawing.size)}">'
    if drawing.narrow is None:
        return image
    narrow = _svg(drawing, (drawing.narrow, drawing.size[1]))
    return f'<picture><source media="{_PHONE}" srcset="{narrow}">{image}</picture>'


def _svg(drawing: Drawing, size: Size) -> str:
    figure, image = Figure(size, layout="constrained"), io.BytesIO()
    with (
        matplotlib_settings(_DRAWN_WITH),
        ignoring(UserWarning, "Glyph .* missing|Matplotlib currently does not support"),
    ):
        drawing.draw(figure.subplots(drawing.rows, sharex=True))
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
