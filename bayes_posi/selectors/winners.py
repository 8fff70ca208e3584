"""The largest of some estimates, or those that pass a threshold."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.estimates.candidates import Estimates
from bayes_posi.estimates.conditioning import Thresholds
from bayes_posi.estimates.given import checked_estimates
from bayes_posi.estimates.selection import estimate_selection, seen_of
from bayes_posi.events.rankings import Beyond, Largest

_LIKE_A_P_VALUE = 0.1
_NO_HITS = "No estimate passes the threshold: the largest |z| is {:.3g}."


def winners(
    estimates: Any,
    *,
    se: Any = None,
    cov: Any = None,
    top: int | None = None,
    threshold: float | None = None,
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """The best arms of an experiment, or the hits of a scan, ready for the inference methods.

    A winner is too large on average, since luck helped it to win. `polyhedral` and `hybrid` give a
    median-unbiased estimate beside the raw one. They condition on which estimates won, and not on
    their order. For the smallest, negate the estimates. The other arguments are those of
    `from_estimates`.

    Args:
        top: How many of the largest estimates to select; by default 1.
        threshold: Or select each whose |z|, its size over its standard error, is above this.

    Example:
        >>> import bayes_posi as bp
        >>> best = bp.winners({"a": 0.0, "b": 1.0, "c": 2.0, "d": 3.0, "e": 4.0}, se=1)
        >>> bp.hybrid(best).summary()[["estimate", "median_unbiased", "lower", "upper"]].round(2)
                   estimate  median_unbiased  lower  upper
        candidate
        e               4.0             3.69   0.87   5.98
    """
    given = checked_estimates(estimates, se, cov)
    seen, count = seen_of(given, holdback, seed), len(given.values)
    rule: dict[str, Any]
    if threshold is None:
        rule = {"top": (top := checks.count("top", 1 if top is None else top, 1))}
        if top > count:
            raise InputError(f"top={top} is more than the {count:,} estimates. Lower it.")
        order, nearness = np.argsort(-seen.values, kind="stable"), None
        bar = seen.values[order[top]] if top < count else -np.inf
        if seen.values[order[top - 1]] == bar:
            raise InputError(
                f"{checks.listing(given.names[j] for j in order[top - 1 : top + 1])} are tied for "
                "the last winning place. Give the estimates to more digits, or change top."
            )
        signs, bars = 1.0 * (seen.values > bar), np.full(count, bar)
        title, credit = "Ranking by size", f"taking the {f'{top:,} ' * (top > 1)}largest"
    elif top is None:
        rule = {"threshold": (threshold := checks.positive("threshold", threshold))}
        if threshold <= _LIKE_A_P_VALUE:
            raise InputError(
                f"threshold is a bound on |z|, and {threshold:g} looks like a p-value. For a "
                f"two-sided p-value below that, use threshold={-ndtri(threshold / 2):.4f}."
            )
        bars = threshold * seen.errors
        nearness = np.abs(seen.values) / bars
        signs = np.sign(seen.values) * (np.abs(seen.values) > bars)
        title = f"The threshold |z| > {threshold:g}"
        credit = f"taking those with |z| above {threshold:g}"
    else:
        raise InputError("Give top or threshold, and not both.")
    again = partial(given.select_again, winners, **rule, holdback=holdback)
    model = Estimates(given, np.flatnonzero(signs), again)
    kind = _Top if threshold is None else _Hits
    notes = [] if signs.any() else [_NO_HITS.format(np.abs(seen.values / seen.errors).max())]
    selector = Selector("winners", title, Cited(credit))
    conditioning = kind(signs, bars, given.independent)
    return estimate_selection(selector, model, conditioning, seen, rule, notes, nearness)


class _Top(Thresholds):
    judged_against_others = True

    def event(self, given: str) -> Largest:
        return Largest(self.signs > 0)


class _Hits(Thresholds):
    def event(self, given: str) -> Beyond:
        return Beyond(self.signs, self.bars, signed=given == "signs")
