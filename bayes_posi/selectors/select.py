"""A selection from the user's own event."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.conditionings.any_event import Events
from bayes_posi.core.building import Solution
from bayes_posi.core.event import Event, never_fails
from bayes_posi.core.polyhedra import Polyhedron
from bayes_posi.core.selection import OWN_EVENT, Selection, require_observed
from bayes_posi.design.design import make_design
from bayes_posi.design.formulas import takes_formula
from bayes_posi.diagnostics.advice import empty_notes
from bayes_posi.events.black_box import BlackBox, users_event
from bayes_posi.regression.data import LinearData
from bayes_posi.regression.linear_selection import checked_model, linear_selection

_NEVER_FAILS = (
    "The event seems never to fail: it held on every simulated response that was tried. It then "
    "corrects for no selection, and the intervals are about the naive ones. Unless the features "
    "were fixed before seeing y, check that the event, or the function's outcome, depends on y."
)


@takes_formula
def select(
    X: Any,
    y: Any,
    event: Event | Callable[[Floats], Any],
    features: Any = None,
    *,
    sigma: float | None = None,
    intercept: bool = True,
    errors: str = "constant",
    cluster: Any = None,
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """A selection made in your own way, ready for the inference methods.

    Given "signs", they also condition on the signs of least squares on the selected features.
    A note says so if the event seems never to fail, and so corrects for nothing.

    Args:
        X: The features, one row an observation.
        y: The response.
        event: The responses that would have led to the same selection. A plain function from a
            response to the selected features stands for its `BlackBox`.
        features: The selected features: names, positions counted from 0, or a mask. A function
            or a `BlackBox` supplies them itself.
        sigma: The noise standard deviation; by default it is estimated as `lasso` does.
        intercept: Whether the model has an intercept.
        errors: As for `lasso`.
        cluster: As for `lasso`.
        holdback: As for `lasso`. `event` must then be a function, which is given the noisy y.
        seed: Seeds a holdback's noise, and the folds, if sigma is estimated by cross-validation.

    Raises:
        InputError: If y is not in the event.
    """
    design = make_design(X, y, intercept, True, errors=errors, cluster=cluster)
    data = LinearData.of(design, sigma, seed).held_back(holdback)
    design, response = data.design, data.design.y + design.response_mean
    event = users_event(event, response, bool(holdback), "response")
    if features is None:
        if not isinstance(event, BlackBox):
            raise InputError("Say which features were selected: pass features after the event.")
        features = event.outcome
    require_observed(event, response)
    model = checked_model(design, checks.places("features", features, design.names))
    normals = model.target.functions
    signs = Polyhedron(-np.sign(normals @ design.y)[:, None] * normals)
    events = Events({"active_set": event, "signs": event & signs})
    idle = len(model.active) and never_fails(event, response)
    found = Solution(model.least_squares, notes=[_NEVER_FAILS] if idle else empty_notes(model, ""))
    return linear_selection(OWN_EVENT, data, model, events, found)
