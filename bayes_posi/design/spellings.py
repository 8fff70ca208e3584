"""Text that stands for a date, an amount or a gap, and so is no category and no plain number."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

FEW_LEVELS = 10

# In English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH = (
    r"(jan(uary?|v|vier|eiro|uari)?|jän(ner)?|ene(ro)?|gen(naio)?"
    r"|f[eé]b(ruary?|rero|braio|ruari)?|f[eé]v(r|rier|ereiro)?"
    r"|m[aä]r(ch|z|s|zo|ço)?|mrz|mrt|maart|a[pbv]r(ile?)?|ma[yi]o?|mag(gio)?|mei"
    r"|jun(e|io?|ho)?|juin|giu(gno)?|jul(y|io?|ho)?|juil(l|let)?|lug(lio)?"
    r"|aug(ust(us)?)?|ao[uû]t?|ago(sto)?|sep(t|tember|tembre|tiembre)?|set(tembre|embro)?"
    r"|o[ck]t(ober|obre|ubre)?|ott(obre)?|out(ubro)?|nov(ember|embre|iembre|embro)?"
    r"|d[eé][cz](ember|embre|embro)?|dic(iembre|embre)?)\.?"
)
_DAY, _YEAR, _GAP = r"\d{1,2}(st|nd|rd|th|er)?", r"'?(\d{4}|\d\d)", r"([-/.,\s]+(of |de )?)"
_DATE = re.compile(
    r"([^\W\d]+\.?,? )?("  # a weekday
    r"\d{1,4}[-/]\d{1,2}[-/]\d{1,4}.*|\d{1,2}\. ?\d{1,2}\. ?\d{4}.*|\d{4}\.\d\d\.\d\d.*"
    r"|\d{8}T\d.*|\d{2,4}\s?[年년]\s?\d{1,2}\s?[月월].*"
    r"|(19|20)\d\d[-/m](0?[1-9]|1[0-2])|(0?[1-9]|1[0-2])[-/](19|20)\d\d"
    rf"|({_DAY}|\d{{4}}){_GAP}?{_MONTH}({_GAP}?\d.*)?"
    rf"|{_MONTH}({_GAP}({_DAY}|{_YEAR})(\W.*)?|\d{{4}})"
    r")",
    re.IGNORECASE,
)
_TIME = re.compile(r"(?i)[0-2]?\d:[0-5]\d(:[0-5]\d(\.\d+)?)?( ?[ap]m)?")
_DRESSED_NUMBER = r"[-+\u2212$\u20ac\u00a3<>(\s]*\d[\d.,'\s]*[%)$\u20ac\u00a3]?"
_GAP_WORD = re.compile(
    r"(?i)[-.?*_\u2013\u2014]+|n[./]? ?a\.?|nan|<na>|null|missing|#[a-z/0]+[!?]?|-9+|9{3,}"
)
_WHOLE = re.compile(r"[-+]?\d{1,3}")
_POINTED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
# A typographer's minus, and the full-width forms of East Asian keyboards.
_PLAIN = str.maketrans({0x2212: "-"} | {ord(mark) + 0xFEE0: mark for mark in "+-.0123456789"})


def as_numbers(text: pd.Series) -> pd.Series:
    """NaN where a cell is no number."""
    plain = text.astype(object).map(lambda cell: cell.translate(_PLAIN), na_action="ignore")
    return pd.to_numeric(plain.astype(object), errors="coerce")


def are_dates(text: pd.Series) -> bool:
    many = text.nunique() > FEW_LEVELS  # a few times of day may be a design's levels, as may 1:10
    return _mostly(text, _DATE) or (many and _mostly(text, _TIME))


def are_amounts(text: pd.Series) -> bool:
    """Such as "$5", "1,200" or "12%"; or, if there are many, numbers with units."""
    return _mostly(text, re.compile(_DRESSED_NUMBER + ".*" * (text.nunique() > FEW_LEVELS)))


def _mostly(text: pd.Series, pattern: re.Pattern[str]) -> bool:
    counts = text.value_counts()
    return bool(
        2 * counts[[bool(pattern.fullmatch(cell)) for cell in counts.index]].sum() >= len(text)
    )


def gap_words(levels: Collection[str]) -> list[str]:
    """The levels that people write for a value that they do not have."""
    signs = any(level.startswith("+") for level in levels)
    return [
        level for level in levels if _GAP_WORD.fullmatch(level) and not (signs and "-" in level)
    ]


def all_pointed(cells: Collection[str]) -> bool:
    """Whether each cell is like 950 or 1.234, and so could be written with a thousands point."""
    rest = [cell for cell in cells if not _WHOLE.fullmatch(cell)]
    return bool(rest) and all(map(_POINTED.fullmatch, rest))


def thousands_fault(text: pd.Series) -> str | None:
    """Why a column with cells like both 950 and 1.234 cannot be taken for decimals.

    Among numbers with three decimals, one in a thousand is whole, and it lies among the others.
    """
    cells = [str(cell).strip() for cell in text.dropna().unique()]
    if not all_pointed(cells):
        return None
    pointed = [cell for cell in cells if "." in cell]
    whole = np.array([abs(int(cell)) for cell in cells if "." not in cell and int(cell)])
    if not (whole >= 100).any():
        return None
    apart = np.median(whole) > 2 * max(abs(float(cell)) for cell in pointed)
    padded = any(cell.endswith("0") for cell in pointed)
    if not (apart or min(len(whole), len(pointed)) >= 3 or (padded and len(whole) > 1)):
        return None
    return (
        f"holds both {whole.max()} and {pointed[0]}, so the point could mark thousands. Save the "
        f"numbers with no thousands separator or, if it marks decimals, write {whole.max()}.0."
    )
