"""The method that runs when none is named, and what the user is told about it."""

from argparse import Namespace
from collections.abc import Callable

import bayes_posi as bp
from bayes_posi._support.global_state import ignoring

_RELEASED_SELECTORS = (
    *("lasso", "sqrt_lasso", "thresholded_lasso", "cv_lasso", "elastic_net"),
    *("stepwise", "lar", "marginal_screening"),
)
_CAUTION = (
    "Note: with no --method this ran randomized, whose intervals cover weak effects too seldom. "
    "We recommend --method calibrated."
)


def default_method(arguments: Namespace) -> str:
    """A command that an earlier release accepted must keep its method."""
    if arguments.treatment:
        return "double_selection"
    if arguments.holdback:
        return "carved"
    robust = arguments.errors == "robust" or getattr(arguments, "cluster", None) is not None
    linear = getattr(arguments, "family", None) in (None, "gaussian")
    new = arguments.positive or arguments.select not in (None, *_RELEASED_SELECTORS)
    return "calibrated" if robust or not linear or new else "randomized"


def second_opinion(result: "bp.Result", calibrated: Callable[[], "bp.Result"]) -> str:
    """The caution on `randomized`, with each feature on which `calibrated` concludes otherwise."""
    if result.summary().empty:
        return _CAUTION
    try:
        with ignoring(bp.ConvergenceWarning):
            other = calibrated()
    except bp.InputError as error:
        return f"{_CAUTION} It could not be run with these flags: {error}"
    ours, theirs = (
        (table["lower"] <= 0) & (table["upper"] >= 0)
        for table in (result.summary(), other.summary())
    )
    lines = [_CAUTION]
    for differs, verdict in ((theirs & ~ours, "holds 0"), (ours & ~theirs, "excludes 0")):
        if differs.any():
            names = ", ".join(repr(name) for name in differs.index[differs])
            lines.append(f"It would conclude otherwise on {names}: its interval {verdict}.")
    if len(lines) == 1:
        lines.append("Here the two agree on which intervals hold 0.")
    if not other.converged:
        lines.append("That run of calibrated had not converged.")
    return "\n  ".join(lines)
