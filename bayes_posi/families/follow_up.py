"""Signs that survival data are not one row a subject, followed from time 0 to an event flag."""

import re

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.design.design import Design
from bayes_posi.design.repeats import identifying_columns
from bayes_posi.design.response_kinds import is_bound

AS_ENTRY = (
    "Give the time at which each row begins as entry= (--entry), and its subject as cluster= "
    "(--cluster)."
)
_CENSORED = re.compile(r"\w*cnsr\w*|(is)?(cens|censor(ed|ing)?|alive)|survived|survivor")
_NEGATIONS = {"not", "non", "no", "un", "n", "false", "0"}
_FEWEST_SURPRISES = 7
_FEWEST_STEPS, _LARGEST_SUBJECT = 20, 10


def flag_notes(name: object) -> list[str]:
    """If the event column's name says that 1 marks a row without the event."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()
    words = set(re.findall(r"[a-z]+|(?<== )\d+", spaced))
    if not any(map(_CENSORED.fullmatch, words)) or words & _NEGATIONS:
        return []
    column, chosen, _ = str(name).partition(" == ")
    mend = f"as in ({column} == 0).rename('event') (--event {column}=0)"
    return [
        f"The name {name!r} suggests that 1 marks a censored row, but 1 was taken as the event. If "
        "it does mark censoring, the hazard ratios are those of being censored. Say which value "
        f"is the event, {f'as in --event {column}=VALUE' if chosen else mend}."
    ]


def entry_notes(design: Design, time: Floats, event: Floats) -> list[str]:
    """If rows seem to begin later than time 0."""
    if name := _entry_column(design, time):
        sign = f"{name!r} never exceeds the time, so it may be when each row's follow-up began"
    elif _are_intervals(design, time, event):
        sign = "A subject's rows look like successive intervals (start, stop] of follow-up"
    else:
        return []
    return [
        f"{sign}. The model takes every row to be at risk from time 0, which then biases the "
        f"hazard ratios, whatever the errors. {AS_ENTRY}"
    ]


def _entry_column(design: Design, time: Floats) -> str:
    slack = 1e-9 * time.max()
    for name, column in design.original_columns(
        np.argsort(time), lambda X, rows: (-slack <= X) & (time[rows, None] + slack >= X)
    ):
        start = (column / time.max()).round(9)
        if len(np.unique(start)) > 2 and is_bound(start, time / time.max()):
            return name
    return ""


def _are_intervals(design: Design, time: Floats, event: Floats) -> bool:
    if design.clusters:
        subjects = design.clusters.codes
        return _events_come_last(subjects, time, event) or _times_rise(subjects, time)
    # Without labels, a subject is a run of rows that share a feature such as age.
    runs = np.cumsum(np.diff(identifying_columns(design)[0], prepend=0) != 0)
    return _events_come_last(runs, time, event)


def _events_come_last(subjects: Ints, time: Floats, event: Floats) -> bool:
    """Whether a subject's earlier rows all but lack the events that other rows would have."""
    last = np.zeros(subjects.max() + 1)
    np.maximum.at(last, subjects, time)
    earlier = time < last[subjects]
    # At each row's own time, since censoring may come earlier than events do.
    order = np.argsort(time, kind="stable")
    expected = sum(
        earlier[rows].sum() * event[rows].mean() for rows in np.array_split(order, 4) if len(rows)
    )
    return bool(expected >= _FEWEST_SURPRISES and event[earlier].sum() <= 0.05 * expected)


def _times_rise(subjects: Ints, time: Floats) -> bool:
    """Whether each subject's times rise from row to row, as they do with recurrent events."""
    order = np.argsort(subjects, kind="stable")
    steps = np.diff(time[order])[np.diff(subjects[order]) == 0]
    small = np.median(np.bincount(subjects)) <= _LARGEST_SUBJECT
    unsorted = (np.diff(time) < 0).any()
    return bool(small and unsorted and len(steps) >= _FEWEST_STEPS and (steps > 0).all())
