"""A result as text for standard output."""

import json
import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from bayes_posi.reports import markup, printing
from bayes_posi.results.result import Result, record_of


def as_table(result: Result) -> str:
    return printing.as_text(record_of(result))


def as_csv(result: Result) -> str:
    return markup.as_csv(result.summary()).removesuffix("\n")


def as_json(result: Result) -> str:
    facts = ("method", "alpha", "given", "target", "guarantee", "converged", "settings", "notes")
    document = {fact: getattr(result, fact) for fact in facts}
    document["summary"] = _records(result.summary().reset_index())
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
