"""The method that runs when none is named, and what the user is told about it."""

from argparse import Namespace
from collections.abc import Callable

import bayes_posi as bp
from bayes_posi._support.global_state import ignoring

_LATER_FLAGS = ("treatment", "holdback", "positive", "formula", "absorb", "predict")
_FIRST_VALUES = {
    "errors": ("constant",),
    "missing": ("error", "drop"),
    "family": ("gaussian",),
    "select": (
        *("lasso", "sqrt_lasso", "thresholded_lasso", "cv_lasso", "elastic_net"),
        *("stepwise", "lar", "marginal_screening"),
    ),
}
_CAUTION = (
    "Note: with no --method this ran randomized, whose intervals cover weak effects too seldom. "
    "We recommend --method calibrated."
)


def released_method(arguments: Namespace) -> str | None:
    """A command that the first release took keeps its method. For any other, `infer` chooses."""
    flags = vars(arguments)
    if any(flags.get(name) for name in _LATER_FLAGS):
        return None
    if flags.get("cluster") is not None or flags.get("matrix") is not None:  # a later kind of file
        return None
    first = all(flags.get(name) in (None, *values) for name, values in _FIRST_VALUES.items())
    return "randomized" if first else None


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
