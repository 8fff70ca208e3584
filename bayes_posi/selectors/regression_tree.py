"""A regression tree: the difference that each split makes, and the mean of each leaf."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.tree import DecisionTreeRegressor

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Work, cite
from bayes_posi.conditionings.row_by_row import Part
from bayes_posi.core.holdback import noise_for
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.added_noise import AddedNoise
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.frames import Data, checked_data
from bayes_posi.patterns.selection import (
    Pattern,
    about_means,
    heavy_tails,
    require_few,
    row_by_row_selection,
)
from bayes_posi.patterns.tree import Node, Rules, Tree
from bayes_posi.reports.plain_words import counted

_NEUFELD_2022 = Work(
    "Neufeld et al., 2022",
    "Neufeld, A. C., Gao, L. L. and Witten, D. M. (2022). Tree-values: selective inference for "
    "regression trees. Journal of Machine Learning Research 23(305), 1-43.",
)
_DEEPEST, _MOST_WORK = 100, 10**10  # entries of X, times the rows of a result
_BEYOND_DOUBT = 3.0  # times the log of the number of splits that noise could choose from
_UNEQUAL = 3.0  # a ratio of two leaves' variances that does harm
_SKLEARN_GAP = 1e-7
_CAPTION = "The tree. Each node has its rule, its number of rows and their mean response."
_NOT_GREEDY = {
    "criterion": ("squared_error", "friedman_mse"),
    "splitter": ("best",),
    "max_leaf_nodes": (None,),
    "min_weight_fraction_leaf": (0,),
}


@takes_formula
def regression_tree(
    X: Any,
    y: Any,
    *,
    max_depth: int | None = 3,
    min_samples_leaf: int | float = 1,
    ccp_alpha: float = 0.0,
    sigma: float | None = None,
    missing: str = "error",
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """scikit-learn's `DecisionTreeRegressor`, ready for `polyhedral` to say which splits are real.

    A split's row is the mean response above its threshold less that below, among the rows of its
    node. A leaf's row is its mean. Each is inferred given the branch that leads to it. `labels` has
    each row's leaf. X, y, `missing`, `holdback` and `seed` are as for `lasso`.

    Args:
        max_depth: The most splits on the way to a leaf.
        min_samples_leaf: The fewest rows in a leaf, or their share of all.
        ccp_alpha: The tree is pruned to the least of RSS / n + ccp_alpha times its leaves.
        sigma: The noise standard deviation. By default it is estimated about the clear splits.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> bp.regression_tree(X, y, max_depth=1).selected
        ['split s5 > 4.6', 'leaf s5 <= 4.6', 'leaf s5 > 4.6']
    """
    data = checked_data(X, y, missing=missing)
    max_depth = None if max_depth is None else checks.count("max_depth", max_depth, 1)
    if isinstance(min_samples_leaf, float) and 0 < min_samples_leaf < 1:
        min_samples_leaf = math.ceil(min_samples_leaf * len(data.y))
    least = checks.count("min_samples_leaf", min_samples_leaf, 1)
    alpha = (
        0.0
        if np.isscalar(ccp_alpha) and ccp_alpha == 0
        else checks.positive("ccp_alpha", ccp_alpha)
    )
    # On ranks and standard scores, scikit-learn's fixed tolerances do not depend on the units.
    ranks, rules = 1.0 * rankdata(data.X, "dense", axis=0), Rules(least, 0.0, alpha * len(data.y))

    def grown(y: Floats) -> Tree:
        y, unit = y - y.mean(), y.std() or 1.0
        options = {"max_depth": max_depth, "min_samples_leaf": least, "random_state": 0}
        fit = DecisionTreeRegressor(**options, ccp_alpha=alpha / unit**2).fit(ranks, y / unit)
        return Tree(ranks, y, rules, _root(fit, ranks))

    real = grown(data.y)
    noise = _noise(real, sigma)
    seen, added = noise_for(data.y, partial(np.multiply, noise[0]), holdback, seed)
    return _selection(data, grown(seen) if added.share else real, seen, added, noise)


def fitted_tree_selection(
    fit: DecisionTreeRegressor, data: Data, scaled: Floats, sigma: Any, tuned: bool
) -> Selection:
    """For a tree that was fitted on the `scaled` form of X, with options that may be `tuned`."""
    options = fit.get_params()
    odd = [name for name, usual in _NOT_GREEDY.items() if options[name] not in usual]
    odd += ["max_features"] * (fit.max_features_ < fit.n_features_in_)
    if odd := odd + ["monotonic_cst"] * bool(np.any(options["monotonic_cst"])):
        raise InputError(f"The test is for plain least-squares trees. Fit without {odd[0]}.")
    n, least, seen = len(data.y), fit.min_samples_leaf, np.asarray(scaled, dtype=np.float32)
    least = math.ceil(least * n) if isinstance(least, float) else least
    rules = Rules(least, n * fit.min_impurity_decrease, n * fit.ccp_alpha)
    tree = Tree(seen, data.y - data.y.mean(), rules, _root(fit, seen), _SKLEARN_GAP)
    nodes = [branch[-1] for branch in tree.root.branches()]
    if not (
        fit.n_outputs_ == 1
        and [len(node.rows) for node in nodes] == list(fit.tree_.weighted_n_node_samples)
        and np.allclose(
            fit.tree_.value.ravel(),
            [data.y[node.rows].mean() for node in nodes],
            1e-12,
            1e-6 * np.ptp(data.y),
        )
        and all(tree.is_greedy(node) for node in nodes if node.children)
    ):
        raise InputError(
            "The tree was not fitted on these data, or was fitted with weights. Pass the X and the "
            "one y that it saw."
        )
    tuning = ("the tree's options were chosen with y and are treated as fixed",) * tuned
    nothing = AddedNoise(0.0, 0, np.zeros(0))
    return _selection(data, tree, data.y, nothing, _noise(tree, sigma), tuning)


def _root(fit: DecisionTreeRegressor, X: Floats) -> Node:
    require_few(nodes := fit.tree_.node_count, "node")
    if fit.tree_.max_depth > _DEEPEST or X.size * nodes > _MOST_WORK:
        raise InputError(
            f"The tree is too large to test: it has {nodes:,} nodes on {X.size:,} entries of X. "
            "Lower max_depth."
        )
    return Node.of(fit.tree_, X, np.arange(len(X)))


def _noise(tree: Tree, sigma: Any) -> tuple[float, str, int | None]:
    """A split that chance could have made stays in the residual, or it would flatter itself."""
    if sigma is not None:
        return checks.positive("sigma", sigma), "given", None
    n, total = len(tree.y), tree.y @ tree.y
    variance, freedom = total / (n - 1), n - 1
    for _ in range(5):
        penalty = _BEYOND_DOUBT * np.log(tree.X.size + 1) * variance
        worth, splits = tree.root.worth(tree.y, penalty)
        freedom = max(n - 1 - 2 * splits, 1)
        variance = (total - worth - penalty * splits) / freedom
        if variance <= 1e-14 * total:
            raise InputError("y has no noise from which to estimate sigma. Check y, or pass sigma.")
    return float(variance**0.5), "clear splits", freedom


def _selection(
    data: Data,
    tree: Tree,
    seen: Floats,
    added: AddedNoise,
    noise: tuple[float, str, int | None],
    approximations: tuple[str, ...] = (),
) -> Selection:
    n, rules = len(seen), {tree.root: "all rows"}
    branches = list(tree.root.branches()) if tree.root.children else []
    names, parts, estimates, leaves, labels = [], [], [], list[str](), np.zeros(n, dtype=int)
    for branch in branches:
        node, weights = branch[-1], np.zeros(n)
        where = ", ".join(rules[step] for step in branch[1:])
        if node.children:
            rules |= dict(zip(node.children, _rules(data, node), strict=True))
            names.append(f"split {rules[node.children[1]]}{f' where {where}' * bool(where)}")
            for child, sign in zip(node.children, (-1, 1), strict=True):
                weights[child.rows] = sign / len(child.rows)
        else:
            weights[node.rows], labels[node.rows] = 1 / len(node.rows), len(leaves)
            names.append(f"leaf {where}")
            leaves.append(names[-1])
        splits = tuple(step for step in branch if step.children)
        line = partial(tree.line, splits, node.rows, weights[node.rows])
        parts.append(Part(np.atleast_2d(np.linalg.norm(weights)), line))
        estimates.append([weights @ data.y, weights @ seen])
    drawn = [
        (len(branch) - 1, rules[node := branch[-1]], len(node.rows), seen[node.rows].mean())
        for branch in tree.root.branches()
    ]
    count = len(names) - len(leaves)
    model = Pattern(
        names=names,
        active=np.arange(len(names)),
        noun="node",
        meaning="the true mean response of each leaf's rows, and the difference across each split",
        labels=labels,
        caption=_CAPTION,
        picture=("tree_plot", drawn),
        tally=f"{counted(count, 'split')} of {n:,} rows on {counted(len(data.names), 'feature')}",
        rows=n,
    )
    provenance = Provenance(
        Selector("regression_tree", "A regression tree", cite("a regression tree", _NEUFELD_2022)),
        model,
        approximations=approximations,
        facts={"means": leaves, **data.coding.facts},
    )
    notes = [*data.notes, *_notes(about_means(data.y, labels), labels)]
    notes += ["No split was made. Lower ccp_alpha or min_samples_leaf to allow one."] * (not count)
    real, noisy = np.reshape(estimates, (-1, 2)).T
    return row_by_row_selection(provenance, parts, (real, noisy), added, noise[:2], noise[2], notes)


def _rules(data: Data, node: Node) -> tuple[str, str]:
    """For each child. The threshold has the fewest digits, from three, that part the same rows."""
    lower, upper = (data.X[child.rows, node.feature] for child in node.children)
    below, above = lower.max(), upper.min()
    cuts = (float(f"{(below + above) / 2:.{digits}g}") for digits in range(3, 17))
    cut, name = next((c for c in cuts if below <= c < above), below), data.names[node.feature]
    return f"{name} <= {cut:.15g}", f"{name} > {cut:.15g}"


def _notes(residual: Floats, labels: Any) -> list[str]:
    sizes, notes = np.bincount(labels), []
    variances = (np.bincount(labels, residual**2) / np.maximum(sizes - 1, 1))[sizes >= 10]
    allowance = np.exp(4 / np.sqrt(sizes[sizes >= 10].min(initial=10**9)))
    if len(variances) and variances.max() > _UNEQUAL * allowance * variances.min():
        notes.append(
            "The noise differs widely from leaf to leaf, and the intervals take it to be the same. "
            "They are too short where it is large. A logarithm of y may help."
        )
    if heavy_tails(residual[:, None], ["y"]):
        notes.append(
            "The residuals have outliers or heavy tails. A split that parts a few rows from the "
            "rest may then look real when it is not. Raise min_samples_leaf, or transform y."
        )
    return notes
