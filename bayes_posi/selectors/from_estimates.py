"""A selection from normal estimates and the user's own event on them."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi._support.literature import Cited
from bayes_posi.core.event import Event, never_fails
from bayes_posi.core.polyhedra import Polyhedron
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.containers import is_unlabelled
from bayes_posi.estimates.candidates import Contrasts, Estimates
from bayes_posi.estimates.conditioning import EstimateEvents
from bayes_posi.estimates.given import checked_contrasts, checked_estimates
from bayes_posi.estimates.selection import Seen, estimate_selection, seen_of
from bayes_posi.events.black_box import BlackBox, users_event

_SELECTOR = Selector("from_estimates", "Your event", Cited("a rule of our own"))
_MOST_SHIFTS = 20
_BY_POSITION = (
    "The function's numbers were read as positions from 0, which gives the estimates named {}. If "
    "they were meant as names, return them as text."
)
_NEVER_FAILS = (
    "The event seems never to fail: it held on all the simulated estimates that were tried. It "
    "then corrects for no selection, and the intervals are about the naive ones. Check that the "
    "event, or the function's outcome, depends on the estimates."
)


class EventDoesNotHold(InputError):
    """Simulations expect it: a user's event need not hold for other estimates."""


def from_estimates(
    estimates: Any,
    event: Event | Callable[[Floats], Any],
    *,
    se: Any = None,
    cov: Any = None,
    contrasts: Any = None,
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """Any normal estimates, and the event on them that made you report some.

    Given "signs", the methods also condition on the sign of each row. A row is spared that if it
    was only judged against others: if adding one number to all the estimates would move it, and
    leave the event as it is.

    Args:
        estimates: One number for each candidate. A Series or a dict names them.
        event: The values of the estimates that would have led to the same report. It may be a
            function of an array of them, which returns True, the entries to report (positions from
            0, names or a mask), or with `contrasts` any outcome but False. It then stands for its
            `BlackBox`.
        se: Their standard errors, or one for all, if they are independent.
        cov: Or their covariance matrix. Either is taken as known.
        contrasts: What to report, as rows of weights on the estimates: a matrix, a frame with
            named rows, or a dict of weights by name. By default it is the entries that the function
            returns, or else all. With a holdback, they must be fixed before seeing the data.
        holdback: The share of the information that the selection does not see, for `carved` and
            `split`. `event` must then be a function, which is given noisy estimates.
        seed: Seeds a holdback's noise.

    Raises:
        InputError: If the event does not hold, or `cov` is not symmetric and positive definite.

    Example:
        >>> import bayes_posi as bp
        >>> significant = bp.from_estimates({"effect": 2.3}, lambda z: abs(z[0]) > 1.96, se=1)
        >>> bp.polyhedral(significant).summary()[["estimate", "lower", "upper"]].round(2)
                   estimate  lower  upper
        candidate
        effect          2.3  -0.56   3.99
    """
    given = checked_estimates(estimates, se, cov)
    seen = seen_of(given, holdback, seed)
    rows = None if contrasts is None else checked_contrasts(contrasts, given.names)
    as_given, noisy = event, bool(holdback)
    event, entries = _event_and_entries(as_given, seen, noisy)
    # Contrasts go with this outcome, unless a holdback shows that they were fixed beforehand.
    rule = event if rows and not noisy else as_given
    options = {"event": rule, "contrasts": contrasts, "holdback": holdback}
    again = partial(given.select_again, from_estimates, **options)
    if rows is None:
        model = Estimates(given, _places(entries, given.names), again)
        notes = _numbering_notes(entries, model)
    else:
        model = Contrasts(given, np.arange(len(rows[1])), again, *rows)
        notes = []
    relative = _relative(event, model, seen)
    signs = event
    if model.target.names and not relative.all():
        signed = model.target.functions[~relative]
        signs = event & Polyhedron(-np.copysign(1.0, signed @ seen.values)[:, None] * signed)
    idle = len(model.active) > 0 and never_fails(event, seen.values, float(seen.errors.max()))
    conditioning = EstimateEvents({"active_set": event, "signs": signs}, relative)
    return estimate_selection(
        _SELECTOR, model, conditioning, seen, {}, notes + [_NEVER_FAILS] * idle
    )


def _event_and_entries(event: Any, seen: Seen, noisy: bool) -> tuple[Event, Any]:
    """The entries are a function's outcome, or True for all of them."""
    event = users_event(event, seen.values, noisy, "estimates")
    outcome = event.outcome if isinstance(event, BlackBox) else True
    if outcome is False or outcome is np.False_ or not event.contains_each(seen.values[None])[0]:
        when = ", once the holdback's noise is added" * noisy
        raise EventDoesNotHold(
            f"The event does not hold for these estimates{when}, so nothing can be conditioned on "
            "it. Check that it is written for the estimates in their own units and order."
        )
    return event, outcome


def _places(entries: Any, names: list[str]) -> Ints:
    if entries is True or entries is np.True_:
        return np.arange(len(names))
    if isinstance(entries, tuple) and len(entries) == 1:  # as from np.nonzero
        (entries,) = entries
    if (
        isinstance(entries, pd.Series)
        and entries.dtype == bool
        and not is_unlabelled(entries.index)
    ):
        entries = list(map(str, entries.index[entries]))
    if isinstance(entries, np.ndarray):
        entries = entries.ravel() if entries.shape[1:] in ((), (1,)) else entries
    try:
        return np.sort(checks.places("The function's outcome", entries, names, "an estimate"))
    except InputError as error:
        raise InputError(f"{error} To condition on another outcome, pass contrasts too.") from None


def _numbering_notes(entries: Any, model: Estimates) -> list[str]:
    """For estimates that are named by numbers, which a function's outcome could have meant."""
    numbers = [str(j) for j in model.active]
    by_place = np.asarray(entries).dtype.kind in "iu"
    if by_place and numbers != model.target.names and set(numbers) <= set(model.all_names):
        return [_BY_POSITION.format(checks.listing(model.target.names))]
    return []


def _relative(event: Event, model: Estimates, seen: Seen) -> Bools:
    """The rows that a shift of all the estimates moves, if no such shift changes the event."""
    rates = model.rows.sum(axis=1)
    moved = np.abs(rates) > 1e-9 * abs(model.rows).sum(axis=1)
    far = 2 * np.abs(seen.values).max() + 10 * seen.errors.max()
    to_zero = -model.target_at(seen.values)[moved] / rates[moved]
    with suppress(Exception), ignoring(Warning):  # a function need not be defined far from the data
        shifts = np.r_[far, -far, to_zero[:_MOST_SHIFTS]]
        return moved & event.contains_each(seen.values + shifts[:, None]).all()
    return np.zeros(len(moved), dtype=bool)
