"""A formula and a frame, in place of X and y."""

import ast
import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.design.coding import TERMS
from bayes_posi.design.containers import as_frame
from bayes_posi.design.formula_text import alias, aliased, positions_in, restored, unknown_terms

_Arguments = ParamSpec("_Arguments")
_Found = TypeVar("_Found")

_ROLES = ("sample_weight", "cluster", "absorb", "offset", "exposure", "trials", "strata", "entry")
_EXAMPLE = '"y ~ age + log(dose)"'


def takes_formula(function: Callable[_Arguments, _Found]) -> Callable[_Arguments, _Found]:
    """Let a function of X and y take a formula as X, and a frame as y or as `data`."""
    signature = inspect.signature(function)

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> _Found:
        if "data" in options:
            if "y" in options or arguments[1:]:
                raise InputError("data goes with a formula, in place of y. Leave one out.")
            options["y"] = options.pop("data")
        given = signature.bind(*arguments, **options).arguments
        if isinstance(given["X"], str):
            given["X"], given["y"], more = expanded(given["X"], given["y"], given)
            for name in more.keys() - signature.parameters.keys():
                raise InputError(
                    f"The formula sets {name}, which {function.__name__} does not have. Change it."
                )
            given |= more
        return function(**given)  # type: ignore[call-arg]

    return call


def expanded(formula: str, data: Any, options: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """X, y, and the options that the formula sets or that name columns of the data.

    A column that has such a role is no part of ".".
    """
    from formulaic import Formula, SimpleFormula

    from bayes_posi.design.terms import Terms, explained

    frame = _named_frame(formula, data)
    names = list(frame.columns)
    code, unknown = aliased(formula, names)
    checks.positions("The formula", unknown, names, "a column of the data")
    left, _, right = (side.strip() for side in code.partition("~"))
    more, taken = _roles(frame, options)
    taken |= {names[j] for j in positions_in(left)}
    others = [alias(j) for j, name in enumerate(names) if name not in taken]
    with explained(right, names):
        parsed = Formula.from_spec(right, context={"__formulaic_variables_available__": others})
    if not isinstance(parsed, SimpleFormula):
        raise InputError(
            'A formula has one "~" and no "|". For fixed effects, pass absorb= (--absorb).'
        )
    for word in unknown_terms(right):
        checks.positions("The formula", restored(word, names), names, "a column of the data")
    terms = [term for term in parsed if term.degree]
    used = [names[j] for j in positions_in([left, terms])]
    if repeated := set(used).intersection(frame.columns[frame.columns.duplicated()]):
        raise InputError(f"The data have several columns named {min(repeated)!r}. Rename them.")
    if not terms:
        raise InputError(f'The formula has no feature on the right of "~", as {_EXAMPLE} has.')
    if left in map(str, terms):
        raise InputError(f"{restored(left, names)} is on both sides of the formula. Take one out.")
    *entry, y = _response(left, frame)
    if entry and options.get("entry") is not None:
        raise InputError("The formula's Surv gives the entry times already. Leave entry out.")
    more |= {"entry": entry[0]} if entry else {}
    more |= {"intercept": False} if len(terms) == len(parsed) else {}
    made = Terms(formula, terms, frame)
    for role in ("offset", "exposure"):
        for name in _roles(frame, {role: options.get(role)})[1]:
            made.role_columns[role] = name
    X = made.features(frame)
    X.attrs = {**getattr(data, "attrs", {}), TERMS: made}
    return X, y, more


def _named_frame(formula: str, data: Any) -> pd.DataFrame:
    if "~" not in formula or not formula.partition("~")[0].strip():
        raise InputError(
            f"X must be a table, or a formula with a response, such as {_EXAMPLE}; got {formula!r}."
        )
    if isinstance(data, np.ndarray | pd.Series | list | str) or data is None:
        raise InputError(
            f"A formula is followed by a data frame with named columns; got {type(data).__name__}."
        )
    frame = as_frame(data, "The data")
    return frame.set_axis(pd.Index(map(str, frame.columns), dtype=object), axis=1)


def _roles(frame: pd.DataFrame, options: dict[str, Any]) -> tuple[dict[str, Any], set[str]]:
    """The columns of the roles that are given by name, and the names of all that have a role."""
    found, taken = dict[str, Any](), set[str]()
    for role in _ROLES:
        value = options.get(role)
        items = list(value) if isinstance(value, list | tuple) else [value]
        if len(items) == len(frame):  # a label for each row
            continue
        if items and all(isinstance(item, str) for item in items):
            checks.positions(role, items, list(frame.columns), "a column of the data")
            items = [found.setdefault(role, frame[items].squeeze(axis=1))]
        for item in items:
            if isinstance(item, pd.DataFrame | pd.Series):
                # pandas keeps a column's name through a logarithm, so its values must agree too.
                own = ((str(name), column) for name, column in pd.DataFrame(item).items())
                taken |= {
                    name for name, column in own if name in frame and column.equals(frame[name])
                }
    return found, taken


def _response(code: str, frame: pd.DataFrame) -> list[Any]:
    """Any entry time, and then y. Surv(time, event) and time + event give y two columns."""
    from bayes_posi.design.terms import by_alias, evaluated, explained

    names = list(frame.columns)
    with explained(code, names):
        node: Any = ast.parse(code, mode="eval").body
    parts = [node]
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "cbind":
        raise InputError("Put just the successes on the left, and pass trials (--trials).")
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "Surv":
        parts = node.args
        if node.keywords or len(parts) not in (2, 3):
            raise InputError("Write Surv(time, event), or Surv(entry, time, event).")
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        parts = [node.left, node.right]
    found = []
    for part in map(ast.unparse, parts):
        if [part] == list(map(alias, positions_in(part))):
            found.append(frame[restored(part, names)])
            continue
        values = evaluated(part, by_alias(frame, part, names), names, {})
        values = values.reindex(range(len(frame))).set_axis(frame.index)
        if values.shape[1] != 1:
            raise InputError(f"{restored(part, names)} must give one value a row. Change it.")
        found.append(values[0].rename(restored(part, names)))
    return found if len(found) == 1 else [*found[:-2], pd.concat(found[-2:], axis=1)]
