"""Tables and notes for a terminal, a browser and a spreadsheet. Users' names stay text in each."""

import re
from collections.abc import Iterable
from html import escape

import pandas as pd

_ROUGH = ("p_value", "p_adjusted", "mcse_lower", "mcse_upper", "flipped")
_STYLES = {**dict.fromkeys(_ROUGH, "{:.2g}"), "r_hat": "{:.3f}"}
# A spreadsheet may also split cells at semicolons or tabs.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@])|^(?=[\t\r])")


def printable(text: str) -> str:
    """Control characters are spelt out: a terminal would obey them, and XML cannot hold them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Each number to as many digits as it deserves."""
    columns = {}
    for name, column in frame.items():
        style = "{:.0f}" if name.startswith("ess_") else _STYLES.get(name, "{:.4g}")
        columns[name] = column.map(style.format if column.dtype.kind == "f" else str)
    return pd.DataFrame(columns, frame.index).rename(index=printable)


def as_csv(frame: pd.DataFrame) -> str:
    """A spreadsheet would run a name that starts like a formula; an apostrophe keeps it text."""
    defused = frame.rename(index=lambda name: _FORMULA_START.sub(r"\g<0>'", name))
    return defused.to_csv(lineterminator="\n")


def table(frame: pd.DataFrame) -> str:
    if not len(frame):
        return ""
    text = as_text(frame).reset_index()

    def row(cells: Iterable[str], tag: str) -> str:
        sides = ["left"] * frame.index.nlevels + ["right"] * frame.shape[1]
        pairs = zip(cells, sides, strict=True)
        return "".join(f'<{tag} style="text-align:{s}">{escape(c)}</{tag}>' for c, s in pairs)

    body = "\n".join(f"<tr>{row(cells, 'td')}</tr>" for cells in text.to_numpy())
    return (
        f"<table><thead><tr>{row(text.columns, 'th')}</tr></thead><tbody>\n{body}</tbody></table>"
    )


def lines(text: str) -> str:
    escaped = (escape(printable(line)) for line in text.split("\n"))
    return f"<p>{'<br>'.join(escaped)}</p>" * bool(text)


def notes(items: Iterable[str]) -> str:
    entries = "".join(f"<li>{escape(printable(item))}</li>" for item in items)
    return f"<ul>{entries}</ul>" * bool(entries)


def fragment(*parts: str) -> str:
    """HTML for a notebook, whose MathJax must not typeset a name between dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
