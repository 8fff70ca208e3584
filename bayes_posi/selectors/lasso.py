"""Selection by the lasso."""

from typing import Any

from bayes_posi._support import checks, literature
from bayes_posi._support.literature import cite
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.gaps import CONSTANT
from bayes_posi.regression.data import Model
from bayes_posi.regression.routes import route_of
from bayes_posi.solvers.plain_lasso import penalty_weights_of

LASSO = Selector("lasso", "The lasso", cite("the lasso", literature.TIBSHIRANI_1996))
POSITIVE_LASSO = Selector(
    "lasso", "The non-negative lasso", cite("the non-negative lasso", literature.EFRON_2004)
)

RULES = ("cv1se", "cvmin", "theory")


@takes_formula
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
    errors: str = CONSTANT,
    cluster: Any = None,
    absorb: Any = None,
    family: Any = "gaussian",
    offset: Any = None,
    exposure: Any = None,
    trials: Any = None,
    strata: Any = None,
    entry: Any = None,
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
            categories are coded. Or a formula, such as "y ~ . - id + log(dose)": y is then the
            data frame, and an argument that takes a column may give its name.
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
            "impute" fills gaps in X from the other features, and drops rows that lack anything
            else. If it fills any, the errors are robust unless `errors` is given.
        collinear: For columns that others determine, such as copies. "error" refuses them if the
            lasso then has no single solution, and "drop" keeps the first of each set. With
            `positive` it keeps a column that only a minus sign would make from the others.
        errors: "constant" assumes that the noise has one variance, and "robust" lets each row have
            its own.
        cluster: A label for each row, such as its patient or school. Rows with one label may have
            correlated noise, and stay together in the folds. The errors are then robust too. Two
            columns, such as firm and year, give two-way clusters.
        absorb: For the linear model, one or more columns of labels. Each level has an effect of its
            own, which is swept out and not estimated. Columns are standardized after that.
        family: "gaussian" (the linear model), "logistic", "poisson", "cox", "negative_binomial",
            "ordinal", "student_t" or "gamma". Or a function from the linear predictor to a NumPyro
            distribution, whose every `numpyro.param` is a nuisance that is fitted.
        offset: For another family, a term of each row's linear predictor whose coefficient is 1.
        exposure: For "poisson" and "negative_binomial", each row's time at risk, not logged.
        trials: For "logistic", each row's number of trials. y then counts its successes.
        strata: For "cox", one or more columns of labels. Each stratum, or matched set, has its own
            baseline hazard.
        entry: For "cox", the time at which each row joins the risk set. If a subject has several
            rows, give the subjects as `cluster`.
        ties: For "cox", how tied times are treated: "efron" (the default) or "breslow".
        estimator: For another family, "refit" is maximum likelihood on the selected features, and
            "one_step" is one Newton step from the lasso, as in R's selectiveInference.
            "firth" is Firth's bias-reduced fit, which is finite even if the data are separated.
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
    own = {"exposure": exposure, "trials": trials, "strata": strata, "entry": entry, "ties": ties}
    model = Model(family, sigma, offset, estimator, own)
    route, (lam, rule) = route_of(model), checks.lam_or_rule(lam, RULES)
    rows: dict[str, Any] = {"intercept": intercept, "standardize": standardize, "missing": missing}
    rows |= {"sample_weight": sample_weight, "errors": errors, "cluster": cluster, "implicit": True}
    if positive := checks.flag("positive", positive):
        rows["nonnegative"] = lambda names: penalty_weights_of(penalty_weights, names) > 0
    data = route.read(X, y, seed, model, collinear=collinear, absorb=absorb, **rows)
    weights = penalty_weights_of(penalty_weights, data.design.names, data.design.spares)
    selector, data = POSITIVE_LASSO if positive else LASSO, data.held_back(holdback, weights)
    return route.lasso(selector, data, lam, rule, weights, progress, positive)
