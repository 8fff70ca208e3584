"""Selection by the lasso."""

import copy
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bayes_posi._support import checks, literature
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi.core.exhibits import Curve
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.design import Design, make_design
from bayes_posi.diagnostics.advice import lam_notes, positive_notes
from bayes_posi.families.by_name import FAMILIES, LINEAR
from bayes_posi.families.regression import make_regression
from bayes_posi.regression.lasso_fit import LassoFit, finish_fit
from bayes_posi.regression.likelihood_holdback import held_back_regression
from bayes_posi.regression.likelihood_lasso import likelihood_lasso
from bayes_posi.regression.likelihood_selection import ESTIMATORS
from bayes_posi.regression.response_noise import held_back
from bayes_posi.solvers.active_set import solve_lasso
from bayes_posi.solvers.plain_lasso import penalty_weights_of, reduce_to_plain
from bayes_posi.tuning.noise_level import noise_level
from bayes_posi.tuning.penalty import cross_validate, theory_lam

LASSO = Selector("lasso", "The lasso", cite("the lasso", literature.TIBSHIRANI_1996))
POSITIVE_LASSO = Selector(
    "lasso", "The non-negative lasso", cite("the non-negative lasso", literature.EFRON_2004)
)

RULES = ("cv1se", "cvmin", "theory")


def lasso(
    X: Any,
    y: Any,
    *,
    lam: float | str = "cv1se",
    sigma: float | None = None,
    penalty_weights: Any = None,
    positive: bool = False,
    intercept: bool = True,
    standardize: bool = True,
    sample_weight: Any = None,
    missing: str = "error",
    collinear: str = "error",
    errors: str = "constant",
    cluster: Any = None,
    family: str = "gaussian",
    offset: Any = None,
    ties: str | None = None,
    estimator: str = "refit",
    holdback: float = 0.0,
    seed: int = 0,
    progress: bool = False,
) -> Selection:
    """Select features by minimizing RSS / 2n + lam * sum_j w_j |beta_j|.

    With another `family`, minus the log-likelihood over n takes the place of RSS / 2n.

    Args:
        X: The features, one row an observation. A data frame's column names are kept, and its
            categories are coded.
        y: The response. For "logistic" it has two values, of which the later is the event. For
            "cox" it is two columns, the time and the event (1 or 0), or a scikit-survival array.
        lam: The penalty, on the scale of scikit-learn's `alpha`, or a rule that chooses it:
            "cv1se" or "cvmin" (ten-fold cross-validation) or "theory" (Negahban's rule).
        sigma: The noise standard deviation. If None, it is estimated by least squares on all
            features when n > 2p, and otherwise by Reid's estimator.
        penalty_weights: One w_j a feature, or a mapping from names to weights in which the rest
            are 1. A weight of 0 keeps the feature in the model.
        positive: Whether the penalized coefficients must not be negative. That restricts the
            selection, and not the intervals.
        intercept: Whether to fit an unpenalized intercept.
        standardize: Whether the penalty applies to columns scaled to unit variance (divisor n).
        sample_weight: Each row's precision: its noise variance is sigma^2 over its weight. The fit
            is that of scikit-learn with these weights. With another family a row of weight w counts
            as w rows; for sampling weights, use robust errors.
        missing: "error" refuses missing values, and "drop" leaves out the rows that have any.
        collinear: For columns that others determine, such as copies. "error" refuses them if the
            lasso then has no single solution, and "drop" keeps the first of each set. With
            `positive` it keeps a column that only a minus sign would make from the others.
        errors: "constant" assumes that the noise has one variance, and "robust" lets each row have
            its own.
        cluster: A label for each row, such as its patient or school. Rows with one label may have
            correlated noise, and stay together in the folds. The errors are then robust too.
        family: "gaussian" (the linear model), "logistic", "poisson" or "cox".
        offset: For another family, a term of each row's linear predictor whose coefficient is 1,
            such as the log of its exposure.
        ties: For "cox", how tied times are treated: "efron" (the default) or "breslow".
        estimator: For another family, "refit" is maximum likelihood on the selected features, and
            "one_step" is one Newton step from the lasso, as in R's selectiveInference.
        holdback: The share of the information, from 0 to below 1, that is kept from the selection
            and its tuning by adding noise. It is for `carved` and `split`; 0.2 suits most uses.
        seed: Seeds the folds, the simulation of "theory" and the noise of a holdback.
        progress: Whether to show a bar on standard error during a long cross-validation.

    Raises:
        InputError: If the input cannot be used, or the selection leaves no room for inference.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> bp.lasso(X, y).selected
        ['bmi', 'bp', 's3', 's5']
        >>> bp.lasso(X, y, lam=20.0, penalty_weights={"age": 0}).selected
        ['age', 'bmi', 's5']
    """
    rows: dict[str, Any] = {
        "standardize": standardize,
        "sample_weight": sample_weight,
        "missing": missing,
    }
    rows |= {"errors": errors, "cluster": cluster, "collinear": collinear}
    estimator = checks.choice("estimator", estimator, ESTIMATORS)
    positive = checks.flag("positive", positive)
    selector = POSITIVE_LASSO if positive else LASSO
    if positive:
        rows["nonnegative"] = lambda names: penalty_weights_of(penalty_weights, names) > 0
    if checks.choice("family", family, [LINEAR, *FAMILIES]) == LINEAR:
        refuse_given("the linear model", offset=offset, ties=ties)
        design, sigma = held_back(make_design(X, y, intercept, **rows), holdback, sigma, seed)
        fit = tuned_lasso(design, lam, sigma, penalty_weights, seed, progress, positive)
        return fit.selection(selector, {"positive": True} if positive else None)
    refuse_given(FAMILIES[family].words.model, sigma=sigma)
    lam, rule = checks.lam_or_rule(lam, RULES)
    rng = np.random.default_rng(checks.count("seed", seed, 0))
    regression = make_regression(X, y, family, offset, {"ties": ties}, intercept, **rows)
    weights = penalty_weights_of(penalty_weights, regression.design.names, regression.design.spares)
    regression = held_back_regression(regression, holdback, seed, weights)
    return likelihood_lasso(
        selector, regression, lam, rule, penalty_weights, estimator, rng, progress, positive
    )


def refuse_given(model: str, **options: Any) -> None:
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"{name} does not apply to {model}. Leave it out, or change family.")


class LassoTuning:
    """The lasso's noise level and its rules for lam, which share one cross-validation."""

    def __init__(
        self,
        design: Design,
        weights: Floats,
        sigma: float | None,
        seed: int,
        progress: bool,
        positive: bool = False,
    ) -> None:
        fold_rng, self._rng = np.random.default_rng(checks.count("seed", seed, 0)).spawn(2)
        self._free = free = reduce_to_plain(design, weights)
        self._tuned = cache(lambda plain: cross_validate(plain, copy.deepcopy(fold_rng), progress))
        self.problem = replace(free, positive=True) if positive else free
        # A negative effect is no noise, so sigma is estimated without the constraint.
        self.noise = noise_level(free, len(weights), sigma, lambda: self._tuned(free))

    def choose(self, rule: str) -> tuple[float, Curve | None]:
        """The rule's lam, with the curve of any cross-validation."""
        if rule == "theory":
            return theory_lam(self.problem, self.noise.sigma, self._rng), None
        if self.problem.largest_lam == 0 < self._free.largest_lam:
            return self._free.largest_lam / 2, None  # any would do: the constraint keeps all out
        tuned = self._tuned(self.problem)
        return getattr(tuned, rule), tuned.curve()


def tuned_lasso(
    design: Design,
    lam: Any,
    sigma: float | None,
    penalty_weights: Any,
    seed: int,
    progress: bool,
    positive: bool = False,
) -> LassoFit:
    lam, rule = checks.lam_or_rule(lam, RULES)
    weights = penalty_weights_of(penalty_weights, design.names, design.spares)
    tuning = LassoTuning(design, weights, sigma, seed, progress, positive)
    problem, noise = tuning.problem, tuning.noise
    lam, curve = (float(lam), None) if rule == "given" else tuning.choose(rule)
    plain_coef = solve_lasso(problem.X, problem.y, lam, positive)
    conditioning = finish_fit(design, weights, problem, plain_coef, lam, lam)
    notes = lam_notes(problem, plain_coef, lam)
    notes += positive_notes(conditioning.lasso, conditioning.subgradient) if positive else []
    return LassoFit(conditioning, lam, rule, noise, notes, curve)
