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
    from bayes_posi.io.files import find_column, read

    if arguments.cov and arguments.se:
        raise InputError("Give --se or --cov, and not both.")
    options = {name: getattr(arguments, name) for name in ("na_values", "sheet", "encoding")}
    table = read(arguments.file, categorical=arguments.name or (), **options)
    for note in table.attrs.get("reading_notes", ()):
        say(f"Note: {note}")
    roles = ["estimate"] if arguments.cov else ["estimate", "se"]
    used = [_column(table, role, getattr(arguments, role)) for role in roles]
    if arguments.name:
        table = table.set_index(find_column(arguments.name, list(table), "--name"))
    elif table.index.dtype.kind != "O":
        texts = (name for name in table if table[name].dtype.kind == "O" and name not in used)
        names = next((table[name] for name in texts if table[name].is_unique), None)
        numbers = [f"row {k}" for k in range(1, len(table) + 1)]
        table = table.set_axis(numbers if names is None else names)
    complete = table[used].notna().all(axis=1).to_numpy()
    if gaps := int((~complete).sum()):
        lack = f"{gaps:,} of the rows lack a value, the first being {table.index[~complete][0]!r}"
        if arguments.missing != "drop":
            raise InputError(f"{lack}. Add --missing drop to leave them out.")
        say(f"Note: {lack}. They were left out.")
    found = {"estimates": table[used[0]][complete]}
    if not arguments.cov:
        return found | {"se": table[used[1]][complete]}
    cov = read(arguments.cov, encoding=arguments.encoding)
    if cov.shape[1] == len(cov) + 1:
        cov = cov.set_index(cov.columns[0])
    if set(table.index.map(str)) <= set(cov.columns):
        return found | {"cov": cov}
    if cov.shape != (len(table),) * 2 or not set(table.index.map(str)).isdisjoint(cov.columns):
        raise InputError(
            f"--cov needs a header with the names of the {len(table):,} estimates, and a row for "
            f"each; it has {len(cov):,} rows and {cov.shape[1]:,} columns."
        )
    say("Note: --cov does not name the estimates, so it is taken to be in their order.")
    return found | {"cov": cov.to_numpy()[complete][:, complete]}


def _column(table: Any, role: str, name: str | None) -> str:
    from bayes_posi._support.checks import listing
    from bayes_posi.io.files import find_column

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
            "value, name that with --na-values."
        )
    return name
