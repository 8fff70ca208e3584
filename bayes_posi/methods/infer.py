"""Selection and inference in one call."""

import inspect
from typing import Any

from bayes_posi._support import checks
from bayes_posi._support.catalog import (
    AFTER_SELECTION,
    FOR_TREATMENTS,
    METHODS,
    ROW_BY_ROW,
    SELECTORS,
    USUAL_SELECTORS,
    default_method,
    function_named,
)
from bayes_posi._support.errors import InputError
from bayes_posi.design.added_noise import checked_share
from bayes_posi.results.result import Result

_LASSO = checks.Default("lasso")
_FOR_EVERY_STEP = ("seed", "progress")


def infer(
    X: Any,
    y: Any = None,
    *,
    method: str | None = None,
    select: str = _LASSO,
    treatment: Any = None,
    **options: Any,
) -> Result:
    """Select features, and give intervals that allow for having selected them.

    Args:
        X: The features, one row an observation; or a formula such as "y ~ . - id + log(dose)".
        y: The response; or, after a formula, the data frame.
        method: The name of an inference function. By default it is "carved" after a `holdback`,
            "double_selection" with a `treatment`, "polyhedral" after a tree, and otherwise
            "calibrated".
        select: The name of a selector, such as "group_lasso".
        treatment: The columns whose effects you want. The others are then only controls.
        options: Any arguments of the selector, such as `family` or `lam`, and of the method, such
            as `alpha`. Both get `seed` and `progress`.

    Returns:
        The method's result. Its `selection` can be passed to any other method.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> result = bp.infer(X, y)
        >>> result.method, result.selection.selected
        ('calibrated', ['bmi', 'bp', 's3', 's5'])
    """
    y = options.pop("data", None) if y is None else y
    names = steps_of(method, select, treatment, options.get("holdback"))
    options |= {} if treatment is None else {"treatment": treatment}
    inputs: tuple[Any, ...] = X, y
    for name, own in zip(names, _shared_out(options, names), strict=True):
        inputs = (function_named(name)(*inputs, **own),)
    return inputs[0]


def steps_of(method: Any, select: Any, treatment: Any, holdback: Any) -> list[str]:
    """The names of the selector and the method; or of a method that makes its own first fit."""
    if method is None:
        method = default_method(treatment, holdback is not None and checked_share(holdback), select)
    checks.choice("method", method, METHODS)
    if treatment is not None and method not in FOR_TREATMENTS:
        raise InputError(
            f"{method} has no treatment (--treatment). Use double_selection or double_ml, or keep "
            "that column in the model with a penalty weight of 0 (--unpenalized)."
        )
    usual = select is None or select is _LASSO
    if method in AFTER_SELECTION:
        select = USUAL_SELECTORS.get(method, "lasso") if usual else select
        return [checks.choice("select", select, SELECTORS + ROW_BY_ROW), method]
    if not usual:
        raise InputError(f"{method} makes its own first fit. Leave --select out, or select=.")
    return [method]


def _shared_out(options: dict[str, Any], names: list[str]) -> list[dict[str, Any]]:
    """Each option goes to the first step that takes it. A slip is refused before any work."""
    left, found, known = dict(options), [], []
    for name in names:
        parameters = inspect.signature(function_named(name)).parameters
        own = [key for key in parameters if key not in ("X", "y", "selection")]
        for key in own:
            if parameters[key].default is inspect.Parameter.empty and key not in left:
                raise InputError(f"{name} needs {key}. Pass it to infer.")
        given = [key for key in own if key in left]
        found.append({key: left[key] if key in _FOR_EVERY_STEP else left.pop(key) for key in given})
        known += own
    for key in (key for key in left if key not in _FOR_EVERY_STEP):
        steps = " with ".join(names)
        raise InputError(f"{steps} has no option {key!r}. {checks.suggestion(key, known)}")
    return found
