"""A network of the variables that stay correlated when all the others are held fixed."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support import checks, literature
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited, Work, cite
from bayes_posi.conditionings.in_orthant import PastThresholds
from bayes_posi.core.building import Solution, make_selection
from bayes_posi.core.exhibits import Search
from bayes_posi.core.holdback import gamma_of
from bayes_posi.core.polyhedra import Orthant
from bayes_posi.core.problem import Problem
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.core.statistic import Statistic
from bayes_posi.design.added_noise import AddedNoise, checked_share, noise_generator
from bayes_posi.patterns.precision import Graph, correlation, cross_validation, penalized_precision
from bayes_posi.patterns.selection import Pattern, heavy_tails, numeric_table, standardized

_FRIEDMAN_2008 = Work(
    "Friedman et al., 2008",
    "Friedman, J., Hastie, T. and Tibshirani, R. (2008). Sparse inverse covariance estimation "
    "with the graphical lasso. Biostatistics 9, 432-441.",
)
_SELECTOR = Selector(
    "graphical_lasso",
    "The graphical lasso",
    cite("the graphical lasso", _FRIEDMAN_2008, literature.TAYLOR_TIBSHIRANI_2018),
)
_FEWEST_ROWS, _MOST_VARIABLES = 10, 300
_ERRORS = {
    "constant": ("normal-theory errors", Cited("Standard errors rest on normal theory.")),
    "robust": ("robust errors", Cited("Standard errors are robust to rows that are not normal.")),
}
_CAPTION = (
    "The selected edges. Blue ones are positive and dashed orange ones negative, and the width "
    "shows the size of the partial correlation."
)


def graphical_lasso(
    X: Any,
    *,
    lam: float | str = "cv1se",
    errors: str = "constant",
    missing: str = "error",
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """The edges of a sparse network, ready for `polyhedral` to say which are real.

    The row "a -- b" is the partial correlation of a and b, in the network that has just the
    selected edges. Inference is for large samples, and is given the edges and their signs.

    Args:
        X: Measurements, one row an observation and one column a variable.
        lam: scikit-learn's `alpha`, on the correlation matrix; or "cv1se" or "cvmin", to choose it
            by ten-fold cross-validation.
        errors: "constant" takes the rows to be normal, and "robust" does not.
        missing: "drop" leaves out the rows with missing values.
        holdback: As for `lasso`. The noise comes from giving the rows random weights.
        seed: For the folds, and for those weights.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, _ = load_diabetes(return_X_y=True, as_frame=True)
        >>> bp.graphical_lasso(X, lam=0.7).selected
        ['s1 -- s2', 's3 -- s4']
    """
    lam, rule = checks.lam_or_rule(lam, ("cv1se", "cvmin"))
    checks.choice("errors", errors, _ERRORS)
    data, share, rng = numeric_table(X, missing)[0], checked_share(holdback), noise_generator(seed)
    (n, p), scores = data.X.shape, standardized(data)
    if n < _FEWEST_ROWS or not 2 <= p <= _MOST_VARIABLES:
        raise InputError(
            f"A network needs at least {_FEWEST_ROWS} rows, and from 2 to {_MOST_VARIABLES} "
            f"variables; X is {n:,} x {p:,}."
        )
    weights: Any = rng.gamma(gamma_of(share) ** -2, size=n) if share else np.ones(n)
    sample, seen = (correlation(scores, w)[0] for w in (np.ones(n), weights))
    if len(twins := np.argwhere(np.abs(np.triu(sample, 1)) > 1 - 1e-10)):
        names = checks.listing(data.names[j] for j in twins[0])
        raise InputError(f"{names} are perfectly correlated. Leave one of them out.")
    curve = None
    if rule != "given":
        tuned = cross_validation(scores, weights, seed)
        lam, curve = getattr(tuned, rule), tuned.curve("Held-out deviance")
    penalized, upper = penalized_precision(seen, lam), np.triu_indices(p, 1)
    graph = Graph.of(penalized)
    refit = graph.fit(sample, penalized)
    seen_refit = graph.fit(seen, refit) if share else refit
    coef, estimate, noisy = (_partial(fit)[upper] for fit in (penalized, refit, seen_refit))
    active = np.flatnonzero(coef)
    model = Pattern(
        names=[f"{a} -- {b}" for a, b in combinations(data.names, 2)],
        active=active,
        noun="edge",
        meaning="the partial correlations in the network with just the selected edges",
        caption=_CAPTION,
        picture=("network_plot", _partial(seen_refit), data.names),
        credit=Cited("independent rows"),
        tally=f"{len(active):,} of {len(coef):,} edges among {p:,} variables",
        rows=n,
    )
    root = _root(graph, refit, scores if errors == "robust" else None, n)
    target = model.target(root, bound=1.0)
    orthant = Orthant(np.sign(coef[active]), (noisy - coef)[active])
    statistic = Statistic(target.triangle @ estimate[active], nearly=True)
    nearness = np.abs(np.linalg.inv(penalized) - seen)[upper] / lam
    notes = [*data.notes, *["No edge was selected. Lower lam to select more."] * (not len(active))]
    if errors != "robust" and (heavy := heavy_tails(scores, data.names)):
        notes.append(
            f"{checks.listing(heavy, 5)} has outliers or heavy tails, which can make these "
            'intervals too short. Transform it, or use errors="robust" (--errors robust).'
        )
    return make_selection(
        Problem(statistic, _EdgesAndSigns(orthant, target), target, len(coef)),
        Provenance(_SELECTOR, model, *_ERRORS[errors], facts={"errors": errors}),
        Solution(coef, None, lam, rule, notes=notes, search=Search(None, curve, nearness)),
        AddedNoise(share, int(seed), weights),
        lambda: (target.triangle @ (noisy - estimate)[active], gamma_of(share) * root, 1.0),
    )


class _EdgesAndSigns(PastThresholds):
    """The penalized fit is taken to move with the refit, a fixed way behind it."""

    fixes_signs = True


def _partial(precision: Floats) -> Floats:
    spreads = np.sqrt(np.diag(precision))
    return -precision / spreads / spreads[:, None] + 0.0


def _root(graph: Graph, precision: Floats, scores: Floats | None, n: int) -> Floats:
    """A triangular root of the edges' covariance, by the delta method; robust with `scores`."""
    p, covariance = len(precision), np.linalg.inv(precision)
    (i, j), diagonal = (ends[p:] for ends in graph), np.diag(precision)
    edges, values = np.arange(len(i)), _partial(precision)[i, j]
    slopes = np.zeros((len(i), p + len(i)))
    slopes[edges, p + edges] = -1 / np.sqrt(diagonal[i] * diagonal[j])
    slopes[edges, i], slopes[edges, j] = -values / diagonal[i], -values / diagonal[j]
    factor = np.linalg.cholesky(graph.moments(covariance))
    loadings = linalg.solve_triangular(factor, slopes.T, lower=True).T
    if scores is not None and len(i):
        products = scores[:, graph.i] * scores[:, graph.j]
        rows = loadings @ linalg.solve_triangular(
            factor, (products - products.mean(axis=0)).T, lower=True
        )
        # With many edges the sandwich is singular, so it is shrunk to the normal theory's shape.
        errors, share = np.linalg.norm(rows, axis=1, keepdims=True) / n**0.5, len(i) / (len(i) + n)
        shape = loadings * errors / np.linalg.norm(loadings, axis=1, keepdims=True)
        loadings = np.hstack([rows * ((1 - share) / n) ** 0.5, shape * share**0.5])
    # As in a regression, each neighbour of an edge's ends costs a degree of freedom.
    degrees = np.bincount(np.r_[i, j], minlength=p)
    freedom = np.maximum(n - 2 - np.maximum(degrees[i], degrees[j]), 1)
    return linalg.rq(loadings / np.sqrt(freedom)[:, None], mode="economic")[0]
