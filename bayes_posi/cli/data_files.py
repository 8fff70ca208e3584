"""The files that `infer` reads: its data, and any new rows to predict."""

from argparse import Namespace
from typing import Any

import pandas as pd

from bayes_posi._support.errors import InputError
from bayes_posi._support.streams import say
from bayes_posi.cli.event_flag import event_parts, with_event
from bayes_posi.cli.file_flags import FEATURE_FLAGS, READING_FLAGS, SPECIAL_COLUMNS, columns_of
from bayes_posi.design.formula_text import has_dot, names_in
from bayes_posi.design.formulas import expanded
from bayes_posi.io.files import read_columns, read_table
from bayes_posi.io.reading import find_column
from bayes_posi.io.text import same


def read_data(arguments: Namespace) -> tuple[Any, Any, dict[str, Any]]:
    """X, y, and the options that the flags give to the function that takes them."""
    # A flag's second column goes by the key "--cluster (2)".
    named = {
        f"{flag} ({k + 1})" if k else flag: name
        for flag in SPECIAL_COLUMNS
        for k, name in enumerate(columns_of(arguments, flag))
    }
    labels = [name for key, name in named.items() if SPECIAL_COLUMNS[key.split()[0]].labels]
    event_column, event_value = event_parts(arguments)
    named |= {} if event_column is None else {"--event": event_column}
    features = {f"--{flag}": names for flag in FEATURE_FLAGS if (names := getattr(arguments, flag))}
    response, only = _formula_columns(arguments.formula) or (arguments.response, None)
    X, y, special, notes, arguments.matrix = read_table(
        arguments.file,
        response,
        arguments.drop,
        special=named,
        labels=labels,
        features={} if arguments.formula else features,
        only=only,
        missing=arguments.missing or "error",
        **{name: getattr(arguments, name) for name in READING_FLAGS},
    )
    for note in notes:
        say(f"Note: {note}")
    event, options = special.pop("--event", None), dict[str, Any]()
    for flag, column in SPECIAL_COLUMNS.items():
        if own := [values for key, values in special.items() if key.split()[0] == flag]:
            options[column.keyword] = pd.concat(own, axis=1) if own[1:] else own[0]
    if arguments.formula:
        beside = {column.name: column for column in (y, *special.values()) if column.name not in X}
        data = pd.concat([X, *beside.values()], axis=1)
        data.attrs = X.attrs
        X, made, more = expanded(arguments.formula, data, options)
        # The response as it was read still has its value labels, which --event may name.
        y, options = y if getattr(made, "name", None) == y.name else made, options | more
    y, names = with_event(y, event, event_value), list(X.columns)
    for flag, wanted in features.items():
        is_coded = [arguments.formula or "[" in name for name in wanted]
        found = [
            name
            if coded and not any(same(name, n) for n in names)
            else find_column(name, names, flag)
            for name, coded in zip(wanted, is_coded, strict=True)
        ]
        setattr(arguments, flag[2:], found)
    options["penalty_weights"] = dict.fromkeys(arguments.unpenalized, 0.0) or None
    options |= {"missing": arguments.missing, "collinear": arguments.collinear}
    options["family"] = None if arguments.family == "gaussian" else arguments.family
    return X, y, {name: value for name, value in options.items() if value is not None}


def _formula_columns(formula: str | None) -> tuple[str, list[str] | None] | None:
    """A column of its response; and all that it may use, unless it has a "."."""
    if formula is None:
        return None
    left, tilde, _ = formula.partition("~")
    if not tilde or not (outcomes := names_in(left)):
        raise InputError(
            f'--formula needs a response, as in "y ~ age + log(dose)"; got {formula!r}.'
        )
    return outcomes[0], None if has_dot(formula) else names_in(formula)


def read_new_rows(arguments: Namespace, selection: Any) -> pd.DataFrame:
    """The columns that the `selection` needs, read as those of its data were."""
    from bayes_posi.models.selected_model import regression_of

    coding = regression_of(selection).design.coding
    wanted = [*coding.sources, *filter(None, [arguments.offset, arguments.exposure])]
    options = {name: getattr(arguments, name) for name in READING_FLAGS if name != "sheet"}
    order = () if coding.terms else coding.columns
    return read_columns(arguments.predict, wanted, fitted=arguments.matrix, order=order, **options)
