"""The commands that find changes, clusters or a network. Nothing heavy is imported until then."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from bayes_posi._support.errors import InputError
from bayes_posi._support.streams import say

_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "NAME"}
_TIMES = ("date", "time", "year", "month", "week", "day", "period", "t", "position", "timestamp")


def _add_changes_options(add: Callable[..., Any]) -> None:
    add("--response", "--column", metavar="NAME", help="the series (default: the only one)")
    add("--time", metavar="NAME", help="the column of dates (default: date, year or the like)")
    add("--search", choices=["optimal", "binary", "fused"], help="default: optimal")
    add("--penalty", type=float, help="the cost of a change (default: from sigma)")
    add("--steps", type=int, help="or the number of changes")
    add("--window", help="the points compared on each side, or none for whole segments")
    add("--degree", type=int, help="1 looks for changes of slope (default: 0)")
    add("--sigma", type=float, help="the noise standard deviation (default: estimated)")


def _add_feature_options(add: Callable[..., Any]) -> None:
    add("--features", **_NAMES, help="the columns to use (default: all the numbers)")
    add("--drop", **_NAMES, help="columns to leave out")


def _add_clusters_options(add: Callable[..., Any]) -> None:
    _add_feature_options(add)
    add("--k", type=int, required=True, help="the number of clusters")
    linkages = ["ward", "average", "average_squared", "single", "kmeans"]
    add("--by", choices=linkages, help="a linkage, or k-means (default: ward)")
    add("--standardize", action="store_true", help="divide each feature by its standard deviation")
    add(
        "--sigma",
        type=float,
        help="the noise in every feature (default: a covariance is estimated)",
    )
    add("--labels", type=Path, metavar="OUT.csv", help="also write each row's cluster")


def _add_network_options(add: Callable[..., Any]) -> None:
    _add_feature_options(add)
    add("--lam", type=number_or_name, help="the penalty, or cv1se or cvmin (default: cv1se)")
    add("--errors", choices=["constant", "robust"], help="robust allows rows that are not normal")


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _table(arguments: Namespace, **options: Any) -> Any:
    from bayes_posi.io.files import read

    options |= {name: getattr(arguments, name) for name in ("na_values", "sheet", "encoding")}
    table = read(arguments.file, **options)
    for note in table.attrs.pop("reading_notes", ()):
        say(f"Note: {note}")
    return table


def _numbers(table: Any) -> Any:
    """The columns of numbers. One with a few stray words stays, for the analysis to name them."""
    from bayes_posi.io.text_layout import numeric_share

    def is_numeric(column: Any) -> bool:
        if column.dtype.kind != "O" or column.dtype == "category":
            return column.dtype.kind in "biuf"
        cells = [str(cell).replace(" ", "") for cell in column.dropna()]
        return numeric_share([cell if cell.count("-") < 2 else "date" for cell in cells]) > 0.5

    return table.loc[:, [is_numeric(column) for _, column in table.items()]]


def _read_series(arguments: Namespace) -> dict[str, Any]:
    from bayes_posi._support.checks import listing
    from bayes_posi.io.reading import find_column

    table = _table(arguments, categorical=arguments.time or ())
    name = arguments.response and find_column(arguments.response, list(table), "--response")
    others = [column for column in table if column != name]
    times = [c for c in others if _tells_time(table[c])] * (table.shape[1] > 1)
    times = [find_column(arguments.time, others, "--time")] if arguments.time else times
    numbers = [name] if name else [c for c in _numbers(table) if c not in times]
    if len(numbers) != 1:
        raise InputError(
            f"Say which column is the series with --response: one of {listing(table)}."
        )
    series = table[numbers[0]]
    if len(times) == 1:
        series = series.set_axis(_as_times(table[times[0]]))
    if not (name and arguments.time):
        dates = repr(times[0]) if len(times) == 1 else "the rows' names or order"
        say(f"Note: The series was read from {numbers[0]!r}, and its dates from {dates}.")
    if (window := arguments.window) is None:
        return {"y": series}
    return {
        "y": series,
        "window": int(window) if window.isdecimal() else {"none": None}.get(window.lower(), window),
    }


def _tells_time(column: Any) -> bool:
    """By its type, or by its name; but numbers that go up and down are measurements."""
    if column.dtype.kind in "iuf":
        column = column.dropna()
        steady = column.is_monotonic_increasing or column.is_monotonic_decreasing
        return steady and column.name.lower() in _TIMES
    return (
        column.dtype.kind == "M" or column.name.lower() in _TIMES or "date" in column.name.lower()
    )


def _as_times(column: Any) -> Any:
    """Numbers or ISO dates, if they all are, so that their order can be checked."""
    import pandas as pd

    if column.dtype.kind in "iufM":
        return pd.Index(column)
    text = column.astype(object)
    for read in (pd.to_numeric, lambda cells: pd.to_datetime(cells, format="ISO8601")):
        try:
            return pd.Index(read(text))
        except (TypeError, ValueError):
            continue
    return pd.Index(text)


def _read_features(arguments: Namespace) -> dict[str, Any]:
    from bayes_posi._support.checks import listing
    from bayes_posi.io.reading import find_column

    table = _table(arguments, drop=arguments.drop)
    if arguments.features:
        return {"X": table[[find_column(c, list(table), "--features") for c in arguments.features]]}
    numbers = _numbers(table)
    if text := [name for name in table if name not in numbers]:
        say(f"Note: {listing(text)} holds text or dates, and was left out.")
    return {"X": numbers}


def _read_points(arguments: Namespace) -> dict[str, Any]:
    X = _read_features(arguments)["X"]
    if arguments.standardize:
        spreads = X.dropna().select_dtypes("number").std()
        X = X.assign(**{name: X[name] / spread for name, spread in spreads[spreads > 0].items()})
    return {"X": X, "method": arguments.by or "ward"}


class Command(NamedTuple):
    """The `selector` gets what is `read`, and its own `flags`."""

    summary: str
    title: str
    add_options: Callable[[Callable[..., Any]], None]
    read: Callable[[Namespace], dict[str, Any]]
    selector: str
    flags: tuple[str, ...]


COMMANDS = {
    "changes": Command(
        "find the changes in a series, and test which are real",
        "The changes",
        _add_changes_options,
        _read_series,
        "change_points",
        ("search", "penalty", "steps", "degree", "sigma"),
    ),
    "clusters": Command(
        "cluster the rows of a table, and test which clusters are real",
        "The clusters",
        _add_clusters_options,
        _read_points,
        "clustering",
        ("k", "sigma"),
    ),
    "network": Command(
        "select a network of partial correlations, and test which edges are real",
        "The network",
        _add_network_options,
        _read_features,
        "graphical_lasso",
        ("lam", "errors"),
    ),
}


def add_pattern_options(parser: ArgumentParser, command: Command) -> None:
    parser.add_argument("file", type=Path, help="a table, in any format of infer's")
    parser.add_argument("--missing", choices=["error", "drop"], help="for gaps (default: error)")
    command.add_options(add := parser.add_argument_group("selection").add_argument)
    add("--holdback", type=float, metavar="SHARE", help="keep this share from the selection")
