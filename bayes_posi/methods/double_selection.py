"""The effect of a treatment among many controls (Belloni, Chernozhukov and Hansen, 2014)."""

from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited, Work, cite
from bayes_posi.design.formulas import takes_formula
from bayes_posi.models.sandwich import noise_credit
from bayes_posi.results.assemble import Method
from bayes_posi.results.result import Result
from bayes_posi.treatments.controls import (
    PLUG_IN_PENALTY,
    control_weights,
    select_controls,
    union_of,
)
from bayes_posi.treatments.data import TreatmentData, treatment_data
from bayes_posi.treatments.effects import (
    Steps,
    curvature_notes,
    effects_result,
    omission_notes,
    partialled_effects,
)
from bayes_posi.tuning.plug_in_penalty import plug_in_lam

_BELLONI_2014 = Work(
    "Belloni et al., 2014",
    "Belloni, A., Chernozhukov, V. and Hansen, C. (2014). Inference on treatment effects after "
    "selection among high-dimensional controls. Review of Economic Studies 81, 608-650.",
)
_METHOD = Method(
    "double_selection",
    "Double selection",
    cite("least squares after double selection", _BELLONI_2014),
    "asymptotic",
    "It assumes that few controls matter, for y and each treatment, and that they act linearly.",
    ("it assumes that few controls matter, and act linearly",),
)
_GIVEN = Method(
    "double_selection",
    "Least squares on the given controls",
    Cited("least squares"),
    "asymptotic",
    "Nothing was selected. It assumes that the controls were chosen without looking at the data.",
)
_PENALTIES = {
    "theory": PLUG_IN_PENALTY,
    "given": Cited("a given penalty, with loadings for unequal variances"),
    "cv1se": Cited("cross-validated penalties (the one-standard-error rule)"),
    "cvmin": Cited("cross-validated penalties"),
}
_TUNED = "The theory of double selection does not cover a cross-validated lam."


@takes_formula
def double_selection(
    X: Any,
    y: Any,
    treatment: Any,
    *,
    alpha: float = 0.05,
    controls: Any = None,
    lam: float | str = "theory",
    penalty_weights: Any = None,
    errors: str = "robust",
    cluster: Any = None,
    absorb: Any = None,
    sample_weight: Any = None,
    missing: str = "error",
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """The effect of each treatment on y, adjusted for the controls that predict either.

    One lasso picks controls for y, and one for each treatment. The estimate is least squares on an
    intercept, the treatments and every control that was picked. The result's `settings` has them as
    "kept_for_response", "kept_for_treatments" and "controls". The other arguments are `lasso`'s.

    Args:
        treatment: The name of a column of X, or a list of names. A category stands for all its
            levels. The other columns are the controls.
        controls: Adjust for exactly these columns, and select nothing.
        lam: "theory" is the penalty of Belloni et al. (2012), which is scaled for each control by
            its loading: the standard deviation of its product with the noise. A number takes the
            place of that rule's level. "cv1se" and "cvmin" cross-validate each lasso.
        penalty_weights: As for `lasso`. A control with a weight of 0 is always adjusted for.
        errors: "robust" (HC3, or CR3 with `cluster`), or "constant" for the textbook's.

    Raises:
        InputError: If the input cannot be used, or the controls determine a treatment.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> result = bp.double_selection(X, y, "bmi")
        >>> result.summary()[["estimate", "lower", "upper"]].round(2)
                 estimate  lower  upper
        feature
        bmi          5.97   4.49   7.46
    """
    alpha, rng = checks.error_rate(alpha), np.random.default_rng(checks.count("seed", seed, 0))
    lam, rule = checks.lam_or_rule(lam, ("theory", "cv1se", "cvmin"))
    if controls is not None and (rule != "theory" or penalty_weights is not None):
        raise InputError(
            "With controls nothing is selected, so lam and penalty_weights do not apply. To keep "
            "some controls and select among the rest, give those a penalty weight of 0."
        )
    rows = {"sample_weight": sample_weight, "missing": missing, "errors": errors, "absorb": absorb}
    data = treatment_data(X, y, treatment, controls, cluster=cluster, **rows)
    data.refuse_determined()
    n, size = data.responses.shape
    weights = control_weights(data, penalty_weights) * (controls is None)
    chosen = select_controls(data, range(size), weights, lam, rng, progress)
    union = union_of(data, chosen, weights)
    basis = data.basis(union)
    freedom = n - basis.shape[1] - (size - 1) - data.absorbed
    if freedom < 1:
        raise InputError(
            f"{len(union)} controls and {size - 1} treatment(s) are too many for {n} rows. Give or "
            "keep fewer controls, or raise lam."
        )
    effects = partialled_effects(data, data.leftovers(basis, union), basis)

    names = np.array(data.control_names, dtype=object)
    by_design, selects = list(names[weights == 0]), bool(weights.any())
    lines = [f"Kept by design: {checks.listing(by_design, 30)}."] * bool(by_design)
    if rest := list(names[np.setdiff1d(union, np.r_[np.flatnonzero(weights == 0), *chosen])]):
        lines.append(f"Kept to make categories whole: {checks.listing(rest)}.")
    kept = [list(names[step]) if selects else None for step in chosen]
    level = plug_in_lam(n, int(np.sum(weights > 0))) if rule == "theory" else lam
    settings = {
        "lam": level if selects and isinstance(level, float) else None,
        "lam_rule": rule,
        "controls": list(names[union]),
        "seed": int(seed),
    }
    method, tuned = _METHOD if selects else _GIVEN, selects and rule.startswith("cv")
    return effects_result(
        method._replace(guarantee="approximate") if tuned else method,
        data,
        [effects],
        data.clusters.freedom if data.clusters else freedom,
        Steps(kept, _account(data, len(union), _PENALTIES[rule] if selects else None), lines),
        settings,
        [_TUNED] * tuned + omission_notes(data, effects) + curvature_notes(data, effects),
        alpha=alpha,
        rng=rng,
    )


def _account(data: TreatmentData, count: int, penalty: Cited | None) -> Cited:
    noise = noise_credit(data.clusters) if data.robust else Cited("Errors assume one variance.")
    if penalty is None:
        return noise._replace(text=f"We adjusted for {count:,} given controls. {noise.text}")
    return Cited(
        f"We adjusted for {count:,} of the {len(data.control_names):,} controls: those kept by a "
        f"lasso for the response or by one for a treatment, at {penalty.text}. {noise.text}",
        penalty.references + noise.references,
    )
