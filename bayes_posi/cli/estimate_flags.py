"""The flags that say how to read a table of estimates. Nothing heavy is imported until then."""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from bayes_posi._support.errors import InputError
from bayes_posi._support.streams import say

_USUAL_NAMES = {
    "estimate": ("estimate", "est", "beta", "b", "effect", "coef", "coefficient", "mean"),
    "se": ("se", "stderr", "stderror", "standarderror", "sebeta", "sem"),
}


def add_estimate_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, help="a table with a row for each estimate, in any format of infer's")
    add("--estimate", metavar="NAME", help="their column (default: estimate, beta or the like)")
    add("--se", metavar="NAME", help="that of their standard errors (default: se or the like)")
    add("--cov", type=Path, metavar="FILE", help="in place of --se, their covariance matrix")
    add("--name", metavar="NAME", help="the column that names them (default: the first of text)")
    add("--missing", choices=["error", "drop"], help="for rows with gaps (default: error)")


def read_estimates(arguments: Namespace) -> dict[str, Any]:
    """The `estimates` and their `se` or `cov`."""
    from bayes_posi.io.files import read

    if arguments.cov and arguments.se:
        raise InputError("Give --se or --cov, and not both.")
    options = {name: getattr(arguments, name) for name in ("na_values", "sheet", "encoding")}
    table = read(arguments.file, categorical=arguments.name or (), **options)
    for note in table.attrs.get("reading_notes", ()):
        say(f"Note: {note}")
    roles = ["estimate"] if arguments.cov else ["estimate", "se"]
    used = [_column(table, role, getattr(arguments, role)) for role in roles]
    cov = arguments.cov and _covariance(read(arguments.cov, encoding=arguments.encoding))
    table = _named(table, arguments.name, used, None if cov is None else set(cov.columns))
    columns = " and ".join(map(repr, used))
    names = "the rows' numbers" if table.index.name is None else repr(table.index.name)
    if not (arguments.name and all(getattr(arguments, role) for role in roles)):
        say(f"Note: The numbers were read from {columns}, and the names from {names}.")
    complete = table[used].notna().all(axis=1).to_numpy()
    if gaps := int((~complete).sum()):
        lack = f"{gaps:,} of the rows lack a value, the first being {table.index[~complete][0]!r}"
        if arguments.missing != "drop":
            raise InputError(f"{lack}. Add --missing drop to leave them out.")
        say(f"Note: {lack}. They were left out.")
    found = {"estimates": table[used[0]][complete]}
    if cov is None:
        return found | {"se": table[used[1]][complete]}
    kept = ~cov.columns.isin(table.index[~complete].map(str))
    return found | {"cov": cov.loc[cov.columns[kept], kept]}


def _covariance(table: Any) -> Any:
    """With its header's names on both axes."""
    if table.shape[1] == len(table) + 1:
        table = table.set_index(table.columns[0])
    if table.shape[1] != len(table):
        raise InputError(
            "--cov needs a header with the estimates' names, and a row for each; it has "
            f"{len(table):,} rows and {table.shape[1]:,} columns."
        )
    # Otherwise the rows are in the header's order, or the matrix will not be symmetric.
    labels = table.index.map(str).str.strip()
    return table.set_axis(labels if set(labels) == set(table.columns) else table.columns)


def _named(table: Any, name: str | None, used: list[str], wanted: set[str] | None) -> Any:
    """Indexed by the estimates' names. If some are `wanted`, it takes the column that has them."""
    from bayes_posi._support.checks import listing
    from bayes_posi.io.reading import find_column

    options = [table.index.to_series(name="the first column")] * (table.index.dtype.kind == "O")
    if name:
        options = [table[find_column(name, list(table), "--name")]]
    elif wanted:
        options += [column for label, column in table.items() if label not in used]
        options += [table.index.to_series(name="the first column")]
    else:
        options += [column for _, column in table.items() if column.dtype.kind == "O"]
    if wanted:
        options = [column for column in options if set(map(str, column)) == wanted]
        if not options:
            raise InputError(
                f"The header of --cov has the names {listing(sorted(wanted))}, and the estimates "
                "do not. Give both files the same names."
            )
    if options and options[0].notna().all() and options[0].is_unique:
        return table.set_axis(options[0])
    if name:
        raise InputError(f"--name: {name!r} has gaps or repeats. Mend them, or leave --name out.")
    return table.set_axis([f"row {k}" for k in range(1, len(table) + 1)])


def _column(table: Any, role: str, name: str | None) -> str:
    from bayes_posi._support.checks import listing
    from bayes_posi.io.reading import find_column

    names = list(table)
    if name is None:
        usual = [n for n in names if re.sub("[^a-z0-9]", "", n.lower()) in _USUAL_NAMES[role]]
        if len(usual) != 1:
            raise InputError(f"Say which column to use with --{role}: one of {listing(names)}.")
        (name,) = usual
    name = find_column(name, names, f"--{role}")
    if names.count(name) > 1 or table[name].dtype.kind not in "iuf":
        raise InputError(
            f"--{role}: {name!r} must be one column of numbers. If a word in it marks a missing "
            "value, name that with --na-values; remove any units or brackets."
        )
    return name
