"""The flags that say how to read a file. Nothing heavy is imported until one is read."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any, NamedTuple

from bayes_posi._support.streams import say


class Special(NamedTuple):
    """A column that goes to the analysis as the argument `keyword`."""

    keyword: str
    meaning: str
    labels: bool = False  # read as it is spelt, so that 1.1 and 1.10 stay apart


SPECIAL_COLUMNS = {
    "--weights": Special("sample_weight", "the column with each row's precision"),
    "--cluster": Special("cluster", "the column that labels correlated rows", labels=True),
    "--offset": Special("offset", "with --family, a column added to the linear predictor"),
}
_FEATURE_FLAGS = ("unpenalized", "features", "treatment", "controls")
_READING_FLAGS = ("categorical", "na_values", "transpose", "response_file", "sheet", "encoding")


def add_reading_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        help="delimited text, a workbook, or a Parquet, Feather, Stata, SPSS, SAS or R file, which "
        "may be packed; - is standard input",
    )
    parser.add_argument("--response", required=True, metavar="NAME", help="the column to explain")
    for flag, meaning in (
        ("--drop", "columns to leave out"),
        ("--unpenalized", "columns that stay in the model whatever the data say"),
        ("--categorical", "columns whose numbers are the codes of categories"),
    ):
        parser.add_argument(
            flag, nargs="+", action="extend", default=[], metavar="NAME", help=meaning
        )
    for flag, column in SPECIAL_COLUMNS.items():
        parser.add_argument(flag, metavar="NAME", help=column.meaning)
    parser.add_argument(
        "--family", help="gaussian (the linear model, and the default), logistic, poisson or cox"
    )
    parser.add_argument(
        "--event",
        metavar="NAME[=VALUE]",
        help="for cox, the column that is 1 (or VALUE) for an event; for logistic, the value of "
        "the response that is the event",
    )
    parser.add_argument(
        "--missing",
        choices=["error", "drop", "impute"],
        help="drop leaves out rows with missing values, and impute fills gaps in the features "
        "(default: error)",
    )
    parser.add_argument(
        "--collinear",
        choices=["error", "drop"],
        help="drop keeps the first of each set of copies or collinear columns (default: error)",
    )
    parser.add_argument("--transpose", action="store_true", help="the file has features in rows")
    parser.add_argument(
        "--response-file",
        type=Path,
        metavar="FILE",
        help="a second table that holds the response, joined by the rows' names",
    )
    add_table_options(parser)


def add_table_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--na-values",
        nargs="+",
        action="extend",
        default=[],
        metavar="CODE",
        help="codes for a missing value, such as -999, or dose=-999 for one column",
    )
    parser.add_argument("--sheet", metavar="NAME", help="which table, if the file holds several")
    parser.add_argument("--encoding", help="such as cp1251 (default: as the file marks, or UTF-8)")


def read_data(arguments: Namespace) -> tuple[Any, Any, dict[str, Any]]:
    """X, y, and the options that the flags give to the function that takes them."""
    from bayes_posi.cli.event_flag import event_parts, with_event
    from bayes_posi.io.files import find_column, read_table
    from bayes_posi.io.text import same

    named = {flag: getattr(arguments, flag[2:].replace("-", "_")) for flag in SPECIAL_COLUMNS}
    named = {flag: name for flag, name in named.items() if name is not None}
    labels = [name for flag, name in named.items() if SPECIAL_COLUMNS[flag].labels]
    event_column, event_value = event_parts(arguments)
    named |= {} if event_column is None else {"--event": event_column}
    features = {
        f"--{flag}": names for flag in _FEATURE_FLAGS if (names := getattr(arguments, flag))
    }
    X, y, special, notes = read_table(
        arguments.file,
        arguments.response,
        arguments.drop,
        special=named,
        labels=labels,
        features=features,
        missing=arguments.missing or "error",
        **{name: getattr(arguments, name) for name in _READING_FLAGS},
    )
    for note in notes:
        say(f"Note: {note}")
    y = with_event(y, special.pop("--event", None), event_value)
    names = list(X.columns)
    for flag, wanted in features.items():
        found = [
            name
            if "[" in name and not any(same(name, n) for n in names)
            else find_column(name, names, flag)
            for name in wanted
        ]
        setattr(arguments, flag[2:], found)
    kept = dict.fromkeys(arguments.unpenalized, 0.0)
    options = {"penalty_weights": kept or None, "missing": arguments.missing}
    options["collinear"] = arguments.collinear
    options["family"] = None if arguments.family == "gaussian" else arguments.family
    options |= {SPECIAL_COLUMNS[flag].keyword: column for flag, column in special.items()}
    return X, y, {name: value for name, value in options.items() if value is not None}
