"""A formula's text, with a harmless alias in place of each column's name.

formulaic runs a formula as Python. It is shown only aliases, so no name can be taken for code.
"""

import re
from collections.abc import Sequence

_TOKEN = re.compile(
    r"""\bQ\(\s*(?:"(?P<double>[^"]*)"|'(?P<single>[^']*)')\s*\)"""
    r"""|"[^"]*"|'[^']*'|`(?P<quoted>[^`]*)`"""
    r"|(?<![\w.])(?P<owner>[^\W\d][\w.]*)(?=\.\w+\s*\()"  # of a method
    r"|(?<![\w.])(?P<word>[^\W\d][\w.]*+)(?!\s*(?:\(|=(?!=)))"  # not a function, nor a keyword
)
_ALIAS = re.compile(r"_column_(\d+)_")


def alias(position: int) -> str:
    return f"_column_{position}_"


def names_in(formula: str) -> list[str]:
    """All that could be names of columns, in their order."""
    return [found[found.lastgroup] for found in _TOKEN.finditer(formula) if found.lastgroup]


def has_dot(formula: str) -> bool:
    """Whether "." stands in it for all other columns."""
    return bool(re.search(r"(?<![\w)\]])\.(?!\w)", _TOKEN.sub("name", formula)))


def aliased(formula: str, names: Sequence[str]) -> tuple[str, list[str]]:
    """The formula with aliases, and any quoted names that no column has."""
    places, unknown = {name: j for j, name in enumerate(names)}, []

    def swap(found: re.Match[str]) -> str:
        if found.lastgroup is None:
            return found[0]
        name = found[found.lastgroup]
        if found.lastgroup in ("word", "owner") and name not in places:
            return found[0]
        if name not in places:
            unknown.append(name)
        return alias(places.get(name, 0))

    return _TOKEN.sub(swap, formula), unknown


def unknown_terms(code: str) -> list[str]:
    """The words outside any call that are no alias. formulaic lets one be subtracted in silence."""
    from formulaic.parser.algos.tokenize import tokenize

    plain = (
        token.token
        for token in tokenize(code)
        if token.kind.value == "name" or ("[" in token.token and "(" not in token.token)
    )
    return [word for word in plain if word != "." and not _ALIAS.fullmatch(word)]


def positions_in(code: object) -> list[int]:
    """Those of the columns whose aliases it has."""
    return list(dict.fromkeys(map(int, _ALIAS.findall(str(code)))))


def restored(code: object, names: Sequence[str]) -> str:
    """With the columns' own names again. It is then only text to show."""
    return _ALIAS.sub(lambda found: names[int(found[1])], str(code))
