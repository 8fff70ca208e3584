"""The stored form of a record, written out: what changes here changes the format's version."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support.literature import Cited
from bayes_posi.core.exhibits import Choice, Curve
from bayes_posi.laws.estimated_variance import Freedom, SandwichMoments
from bayes_posi.pivots.selected_span import SelectedSpan
from bayes_posi.reports.view import Wording
from bayes_posi.reports.vocabulary import BY_NOUN, FEATURES
from bayes_posi.results.record import ExactEvent, Origin, Record
from bayes_posi.results.samples import SAMPLE_KINDS, Groups
from bayes_posi.results.stored.upgrades import from_format_1, from_format_2

_SCALARS = ("method", "alpha", "given", "target", "guarantee", "settings", "heading", "footer")
_LISTS = ("problems", "remarks")
_PHRASES = ("model", "selector", "noise", "method")
_WORDS = ("noun", "tally")  # a regression's file has neither, as in earlier releases
_NAIVE_COLUMNS = ("least_squares", "least_squares_error")
_SPAN = ("triangle", "coordinates", "penalties", "signs", "subgradient", "sign_loadings")
_SPAN_IF_ANY = ("noise_root",)
_CURVE = ("lams", "mean", "standard_error")
_UPGRADES = {1: from_format_1, 2: from_format_2}  # each to the next version


def to_stored(record: Record) -> tuple[Groups, dict[str, Any]]:
    """The arrays, and the rest in JSON's types."""
    facts = {name: getattr(record, name) for name in (*_SCALARS, *_LISTS)}
    words = (*_PHRASES, "limits", *_WORDS * (record.words is not FEATURES))
    facts["wording"] = {name: getattr(record.wording, name) for name in words}
    facts |= {"features": list(record.table.index), "columns": list(record.table)}
    facts["sample"] = record.sample and {"kind": record.sample.kind} | record.sample.facts()
    facts["freedom"] = (freedom := record.freedom) and {
        "each": freedom.each.tolist(),
        "one_variance": freedom.one_variance,
    }
    facts["choice"] = (choice := record.origin.choice) and _choice_facts(choice)
    summary = {name: column.to_numpy() for name, column in record.table.items()}
    summary |= dict(zip(_NAIVE_COLUMNS, record.naive, strict=True))
    groups, facts["exact"] = record.groups() | {"summary": summary}, None
    if freedom and freedom.sandwich and (moments := freedom.sandwich.summarized()):
        groups["sandwich"] = moments._asdict()
    # Any other event is code, which is not stored.
    if record.exact is not None and isinstance(record.exact.span, SelectedSpan):
        arrays = {name: getattr(record.exact.span, name) for name in (*_SPAN, *_SPAN_IF_ANY)}
        groups["selection"] = {name: array for name, array in arrays.items() if array is not None}
        facts["exact"] = {"given": record.exact.given, "notes": record.exact.notes}
    return groups, facts


def from_stored(groups: Groups, facts: dict[str, Any], version: int) -> Record:
    while version in _UPGRADES:
        facts, version = _UPGRADES[version](groups, facts), version + 1
    summary, sample, words = groups["summary"], facts["sample"], facts["wording"]
    phrases: dict[str, Any]
    phrases = {k: words[k] and Cited(words[k][0], tuple(words[k][1])) for k in _PHRASES}
    phrases |= {name: words[name] for name in _WORDS if name in words}
    wording = Wording(**phrases, limits=tuple(words["limits"]))
    index = pd.Index(facts["features"], name=BY_NOUN[wording.noun].item, dtype=str)
    exact = facts["exact"] and ExactEvent(
        SelectedSpan(**groups["selection"]), facts["exact"]["given"], tuple(facts["exact"]["notes"])
    )
    plain: dict[str, Any] = {name: facts[name] for name in _SCALARS} | {
        name: tuple(facts[name]) for name in _LISTS
    }
    return Record(
        **plain,
        wording=wording,
        table=pd.DataFrame({name: summary[name] for name in facts["columns"]}, index),
        naive=np.array([summary[name] for name in _NAIVE_COLUMNS]),
        sample=sample and SAMPLE_KINDS[sample["kind"]].restore(groups, sample),
        exact=exact,
        freedom=facts["freedom"] and _restored_freedom(groups, **facts["freedom"]),
        origin=Origin(stored=facts.get("choice") and _restored_choice(facts["choice"])),
    )


def _restored_freedom(groups: Groups, each: list[float], one_variance: bool) -> Freedom:
    moments = SandwichMoments(**groups["sandwich"]) if "sandwich" in groups else None
    return Freedom(np.array(each), moments, one_variance)


def _choice_facts(choice: Choice) -> dict[str, Any]:
    facts: dict[str, Any] = {"left_out": choice.left_out, "nearness": choice.nearness}
    if (curve := choice.curve) is None:
        return facts | {"curve": None}
    arrays = {name: getattr(curve, name).tolist() for name in _CURVE}
    return facts | {"curve": arrays | {"folds": curve.folds, "measure": curve.measure}}


def _restored_choice(facts: dict[str, Any]) -> Choice:
    if curve := facts["curve"]:
        arrays = {name: np.array(curve[name]) for name in _CURVE}
        curve = Curve(**arrays, folds=curve["folds"], measure=curve["measure"])
    return Choice(curve, facts["left_out"], facts["nearness"])
