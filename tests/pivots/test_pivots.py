"""The exact methods, against refits of the lasso and the uniform law of a pivot."""

import numpy as np
import pytest
from problems import simulate
from scipy import optimize, stats

import bayes_posi as bp
from bayes_posi.core.rays import Ray
from bayes_posi.core.selection import problem_of
from bayes_posi.laws.normal import two_sided
from bayes_posi.models.lasso_conditions import lasso_of
from bayes_posi.pivots import selected_span
from bayes_posi.pivots.pseudolikelihood import residual_law_of
from bayes_posi.pivots.student import StudentPivot
from bayes_posi.solvers.active_set import polish
from bayes_posi.solvers.homotopy import SolvedLasso


def integer_ties(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 2, (8, 14)).astype(float)
    return X, rng.normal(size=8), X[:, 0]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", [(30, 8), (12, 40), "binary"])
def test_the_followed_solution_is_the_refitted_one(shape, seed):
    if shape == "binary":
        X, y, direction = integer_ties(seed)
    else:
        X, y = simulate(*shape, rho=0.8, seed=seed)
        direction = np.random.default_rng(seed).normal(size=len(y))
    coef, (n, p) = polish(X, y, 0.1, np.zeros(X.shape[1])), X.shape
    lasso = SolvedLasso(X, y, np.full(p, 0.1 * n), np.flatnonzero(coef), np.sign(coef[coef != 0]))
    reached = 0.0
    for piece in lasso.follow(direction):
        assert piece.start == reached
        reached, support = piece.end, piece.support
        for t in (piece.start, min(piece.end, 10 * piece.start + 100)):
            shift = np.linalg.solve(support.triangle.T, 0.1 * n * support.signs)
            fit = support.basis @ (piece.coordinates @ [1, t] - shift)
            expected = X @ polish(X, y + t * direction, 0.1, np.zeros(p))
            np.testing.assert_allclose(fit, expected, atol=1e-8 * (1 + t))
    assert reached == np.inf


@pytest.mark.parametrize("given", ["signs", "active_set"])
def test_refits_agree_with_the_truncation_set_on_both_sides_of_each_end(given):
    X, y = simulate(25, 30, seed=3)
    options = {"lam": 0.3, "sigma": 2, "penalty_weights": {"x7": 0, "x0": 0.5}}
    selection = bp.lasso(X * np.arange(1, 31), y, **options)
    span, ends = problem_of(selection).span, 0
    for direction in np.vstack([span.root, -span.root]):
        direction = direction / np.linalg.norm(direction)
        intervals = Ray(span.holds_along(direction[None], given)[0]).explore().intervals
        for t in np.outer(
            [e for e in np.ravel(intervals) if 0 < e < np.inf], [1 - 1e-6, 1 + 1e-6]
        ).flat:
            refit = bp.lasso(
                X * np.arange(1, 31), y + 2 * t * lasso_of(selection).basis @ direction, **options
            )
            same = refit.selected == selection.selected
            if same and given == "signs":
                same = (refit.signs == selection.signs)[lasso_of(selection).penalized].all()
            assert same == any(near < t < far for near, far in intervals)
            ends += 1
    assert ends >= 2 * len(selection.selected)


def targets(X, mean, result, selection):
    X = X - X.mean(axis=0)
    columns = dict.fromkeys(selection.active_set, selection.active_set)
    if result.given == "inclusion":
        columns = dict.fromkeys(columns, range(X.shape[1]))
    elif result.method == "stable":
        high = {int(name[1:]) for name in result.settings["high_value"]}
        columns = {j: sorted(high | {j}) for j in columns}
    return np.array(
        [np.linalg.lstsq(X[:, c], mean)[0][list(c).index(j)] for j, c in columns.items()]
    )


METHODS = {
    "signs": lambda s, alpha: bp.polyhedral(s, alpha=alpha, given="signs"),
    "active set": lambda s, alpha: bp.polyhedral(s, alpha=alpha),
    "inclusion": lambda s, alpha: bp.polyhedral(s, alpha=alpha, given="inclusion"),
    "stable t": lambda s, alpha: bp.stable(s, alpha=alpha, cutoff=2.2),
    "stable l1": lambda s, alpha: bp.stable(s, alpha=alpha, by="l1"),
    "naive": lambda s, alpha: bp.naive(s, alpha=alpha),
}


@pytest.mark.parametrize(
    ("n", "p", "lam"), [pytest.param(25, 12, 0.35, marks=pytest.mark.slow), (15, 25, 0.5)]
)
def test_pivots_are_uniform_at_the_truth_and_the_naive_one_is_not(n, p, lam):
    """The pivot lies below u just when the truth lies above the end of the interval at u."""
    X, rng, runs = simulate(n, p)[0], np.random.default_rng(0), 160
    mean, levels = 0.3 * X[:, 0], rng.uniform(0.01, 0.99, runs)
    below = {name: [] for name in METHODS if n > p or name != "inclusion"}
    for level in levels:
        while not (selection := bp.lasso(X, mean + rng.normal(size=n), lam=lam, sigma=1)).selected:
            pass
        for name, found in below.items():
            result = METHODS[name](selection, 2 * min(level, 1 - level))
            end = result.summary()["upper" if (level < 0.5) else "lower"].to_numpy()
            miss = np.sum((targets(X, mean, result, selection) > end) - level)
            found.append([miss, (level - 0.5) * miss])
    for name, found in below.items():
        uniform = stats.ttest_1samp(found, 0).pvalue.min() > 1e-4
        assert uniform == (name != "naive"), name


def null_p_values(select, infer, n, p, runs):
    """P-values of one false positive in each data set that has one."""
    X, rng, found = simulate(n, p, rho=0.2)[0], np.random.default_rng(0), []
    while len(found) < runs:
        selection = select(X, 3 * (4 * X[:, 0] + rng.normal(size=n)))
        if selection.selected[1:] and selection.selected[0] == "x0":
            found.append(infer(selection, rng.integers(1, len(selection.selected))))
    return np.array(found)


@pytest.mark.parametrize(
    ("select", "n", "p"),
    [
        (lambda X, y: bp.sqrt_lasso(X, y, lam=1.2), 14, 6),
        (lambda X, y: bp.sqrt_lasso(X, y, lam=1.7), 14, 25),
        (lambda X, y: bp.lasso(X, y, lam=1.2, sigma=1), 14, 25),
    ],
    ids=["n > p", "p > n", "lasso"],
)
def test_truncated_t_is_uniform_whatever_sigma_is(select, n, p):
    def infer(selection, k):
        law, root = residual_law_of(selection), lasso_of(selection).covariance_root
        unit = root[k] / np.linalg.norm(root[k])
        t = selection.estimate[k] / np.linalg.norm(root[k]) / law.plain_sigma
        exact = two_sided(StudentPivot(law, law.on_estimate @ root @ unit).log_odds(t))[0]
        return exact, 2 * stats.t.sf(abs(t), law.freedom)

    exact, naive = stats.kstest(null_p_values(select, infer, n, p, 300), stats.uniform.cdf).pvalue
    assert exact > 1e-4 > naive


def test_truncated_t_matches_refits_round_the_circle():
    X, y = simulate(20, 30, seed=4, signal=2)
    selection = bp.sqrt_lasso(X, y, lam=1.9)
    table, freedom = bp.truncated_t(selection, alpha=0.7).summary(), 19 - len(selection.selected)
    k = int((table["upper"] - table["lower"]).argmin())
    columns = X[:, selection.active_set] - X[:, selection.active_set].mean(axis=0)
    normal, residual = np.linalg.pinv(columns)[k], y - y.mean() - columns @ selection.estimate
    unit, length = normal / np.linalg.norm(normal), np.linalg.norm(residual)

    def pivot(null):
        error = (selection.estimate[k] - null) / np.linalg.norm(normal)
        radius, observed = np.hypot(error, length), error / length * np.sqrt(freedom)

        def same(t):
            moved = (
                radius
                * (t * unit + np.sqrt(freedom) * residual / length)
                / np.hypot(t, freedom**0.5)
            )
            refit = bp.sqrt_lasso(X, y - residual - error * unit + moved, lam=1.9, sigma=1)
            return np.array_equal(np.sign(refit.coef), np.sign(selection.coef)) - 0.5

        low, high = (
            optimize.bisect(same, observed, far, xtol=1e-6) if same(far) < 0 else far
            for far in (observed - 8, observed + 8)
        )
        masses = np.diff(stats.t.cdf([low, observed, high], freedom))
        return masses[0] / masses.sum()

    row = table.iloc[k]
    found = [pivot(row[column]) for column in ("lower", "median_unbiased", "upper")]
    np.testing.assert_allclose(found, [0.65, 0.5, 0.35], atol=1e-3)


def test_a_contrast_is_the_same_inference_on_other_axes():
    selection = bp.lasso(*simulate(40, 10, seed=1), lam=0.1, sigma=1)
    for given in ("signs", "active_set", "inclusion"):
        each = bp.polyhedral(selection, given=given).summary().iloc[1]
        scaled = bp.polyhedral(selection, given=given, contrast={each.name: -2}).summary().iloc[0]
        np.testing.assert_allclose(scaled, each.iloc[[0, 2, 1, 3, 4]] * [-2, -2, -2, 1, -2])
    X = np.linalg.qr(simulate(40, 2)[0])[0]
    strong = bp.lasso(X, X @ [50, 30], lam=0.01, sigma=1, intercept=False, standardize=False)
    row = bp.polyhedral(strong, contrast=[1, -1]).summary().iloc[0]
    np.testing.assert_allclose(row[["lower", "upper"]], stats.norm.interval(0.95, 20, 2**0.5))


@pytest.mark.parametrize("gap", [1e-2, 1e-9])
def test_an_estimate_at_the_threshold_keeps_finite_ends(gap):
    x = np.resize([1.0, -1.0], 4)
    selection = bp.lasso(x, (100 + gap) * x / 2, lam=50, sigma=1)
    row = bp.polyhedral(selection, given="signs").summary().iloc[0]
    # So far out the law is exponential, with a rate equal to the mean's distance from the end.
    assert 2 * row["lower"] == pytest.approx(100 + np.log(0.025) / gap, rel=1e-4)
    assert np.isfinite(row).all()
    assert row["p_value"] == pytest.approx(
        2 * min(np.exp(-100 * gap), -np.expm1(-100 * gap)), rel=1e-3
    )


def test_empty_selections_and_bad_requests():
    X, y = simulate(20, 30)
    empty, wide = bp.lasso(X, y, lam=99, sigma=1), bp.lasso(X, y, lam=0.3, sigma=1)
    for method in (bp.polyhedral, bp.stable, bp.truncated_t, bp.naive):
        assert method(empty).adjust("bh").summary().empty
    for call, message in [
        (lambda: bp.polyhedral(wide, given="inclusion"), "needs p < n"),
        (lambda: bp.polyhedral(bp.sqrt_lasso(X, y)), 'given="signs"'),
        (lambda: bp.stable(wide, lam_high=1), "lam_high with"),
        (lambda: bp.simultaneous(wide), 'out of reach.*"scheffe"'),
        (lambda: bp.simultaneous(wide, max_size=1), "Raise max_size"),
        (lambda: bp.sqrt_lasso(X, y, lam=0.01), "fits y exactly|saturated"),
        (lambda: bp.f_test(wide, wide.selected[0]), "already"),
        (lambda: bp.compare(wide), "takes results"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            call()


@pytest.mark.parametrize("sign", [1, -1])
def test_truncated_t_ends_stay_finite_and_scale_near_the_threshold(sign):
    x, y = simulate(40, 1, signal=3)
    largest = 1e3 * abs(bp.lasso(x, y, lam=1e3, sigma=1).subgradient[0])
    far = []
    for gap in (1e-5, 1e-9):
        row = bp.truncated_t(bp.lasso(x, sign * y, lam=largest * (1 - gap), sigma=1)).summary()
        far.append(gap * row[["lower", "median_unbiased", "upper"]].to_numpy())
    assert np.isfinite(far).all()
    np.testing.assert_allclose(far[0], far[1], rtol=0.02)


def test_truncated_t_says_when_its_test_and_its_interval_part():
    rng = np.random.default_rng(2)
    X = rng.standard_normal((100, 200))
    result = bp.truncated_t(bp.sqrt_lasso(X, 1.5 * X[:, :3].sum(axis=1) + rng.standard_normal(100)))
    row = result.summary().loc["x0"]
    assert row["lower"] > 0
    assert row["p_value"] > 0.05
    assert any("'x0'" in note and "approximate=True" in note for note in result.notes)


def test_stable_does_not_lose_a_column_in_small_units():
    X, y = simulate(40, 5, signal=2)
    options = {"lam": 0.05, "sigma": 1, "standardize": False, "penalty_weights": [0, 0, 1, 1, 1]}
    plain, scaled = (
        bp.stable(bp.lasso(X * units, y, **options)).summary().iloc[2:, :4]
        for units in (1, [1e-8, 1e8, 1, 1, 1])
    )
    np.testing.assert_allclose(scaled, plain, rtol=1e-6)


def test_approximations_are_noted_wherever_exactness_is_claimed():
    selection = bp.lasso(*simulate(40, 5, signal=2))
    exact = bp.polyhedral(selection)
    for shown in (exact, bp.compare(exact), bp.naive(selection).region(shape="exact")):
        assert "lam was chosen with y" in str(shown)


@pytest.mark.parametrize("seed", range(4))
def test_rays_followed_together_match_rays_followed_one_by_one(seed, monkeypatch):
    X, y = simulate(30, 12 + 10 * seed, rho=0.8, seed=seed)
    selection = bp.lasso(
        X * np.arange(1, X.shape[1] + 1), y, lam=0.1, sigma=1, penalty_weights={"x7": 0}
    )
    with monkeypatch.context() as patch:
        patch.setattr(selected_span, "where_solution", None)
        together = bp.polyhedral(selection).summary()
    monkeypatch.setattr(selected_span, "follow_all", lambda *_: None)
    np.testing.assert_allclose(together, bp.polyhedral(selection).summary(), rtol=1e-7)
