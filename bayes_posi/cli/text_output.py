"""A result as text for standard output."""

import json
import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from bayes_posi.reports import markup, printing
from bayes_posi.results.result import Result, record_of


def as_table(result: Result, predictions: pd.DataFrame | None = None) -> str:
    text = printing.as_text(record := record_of(result))
    if predictions is None:
        return text
    what, cells = record.settings.get("predicts", "mean"), markup.as_text(predictions)
    heading = f"The selected model's {what} for the new rows, with {record.level} intervals:"
    return f"{text}\n\n{heading}\n{cells.rename_axis(index=None, columns='row').to_string()}"


def as_csv(result: Result, predictions: pd.DataFrame | None = None) -> str:
    """A CSV file holds one table, so any predictions take the place of the summary."""
    return markup.as_csv(result.summary() if predictions is None else predictions).removesuffix(
        "\n"
    )


def as_json(result: Result, predictions: pd.DataFrame | None = None) -> str:
    facts = ("method", "alpha", "given", "target", "guarantee", "converged", "settings", "notes")
    document = {fact: getattr(result, fact) for fact in facts}
    document["summary"] = _records(result.summary().reset_index())
    document |= {} if predictions is None else {"predictions": _records(predictions.reset_index())}
    return json.dumps(document, indent=2, allow_nan=False)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """JSON has no number for an infinite value."""
    names = {math.inf: "Infinity", -math.inf: "-Infinity"}
    rows = table.to_dict(orient="records")
    return [{key: names.get(value, value) for key, value in row.items()} for row in rows]


FORMATS = {"table": as_table, "csv": as_csv, "json": as_json}
STUDY_FORMATS: dict[str, Callable[[Any], str]] = {
    "table": str,
    "csv": lambda study: study.summary().to_csv(index=False, lineterminator="\n").rstrip("\n"),
    "json": lambda study: json.dumps(_records(study.summary()), indent=2, allow_nan=False),
}
