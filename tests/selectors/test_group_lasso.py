"""The group lasso as a selector: its solution, its groups and its refusals."""

import numpy as np
import pandas as pd
import pytest
from problems import outcome, shared, simulate, trial
from scipy.special import expit

import bayes_posi as bp
from bayes_posi.core.selection import provenance_of

LABELS = np.array([0, 1, 0, 2, 2, 2, 3, 1, 4, 5, 5, 5])


def residual(family, y, eta, weights):
    """The derivative of the log-likelihood in eta, written out."""
    if family != "cox":
        mean = {"logistic": expit, "poisson": np.exp}.get(family, lambda eta: eta)(eta)
        return weights * (y - mean)
    risks = (y[:, 0] >= y[:, :1]) * weights * np.exp(eta)
    return weights * y[:, 1] - weights * y[:, 1] @ (risks / risks.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "cox"])
@pytest.mark.parametrize("seed", range(4))
def test_the_solution_meets_the_optimality_conditions(family, seed):
    rng, standardize = np.random.default_rng(seed), seed % 2 == 0
    X = simulate(90, 12, rho=0.8, seed=seed)[0] * rng.uniform(0.3, 3, 12) + 2
    y, counts = outcome(family, X, rng), rng.integers(1, 2 + seed, 90)
    factors, lam = np.array([1, 0.5, 1, 2, 0, 1]), [0.06, 0.1, 0.02, 0.05][seed]
    options = {"ties": "breslow"} if family == "cox" else {}
    options |= {"standardize": standardize, "sample_weight": counts, "family": family}
    fit = bp.group_lasso(X, y, LABELS, lam=lam, penalty_weights=factors[LABELS], **options)

    score = X.T @ residual(family, y, X @ fit.coef + fit.intercept, counts) / counts.sum()
    covariance = np.cov(X.T, aweights=counts, ddof=0) if standardize else np.eye(12)
    states = set()
    for group, factor in enumerate(factors):
        own = group == LABELS
        root = np.linalg.cholesky(covariance[np.ix_(own, own)])
        whitened, coef = np.linalg.solve(root, score[own]), root.T @ fit.coef[own]
        bound = lam * factor * own.sum() ** 0.5
        if coef.any():
            assert whitened == pytest.approx(bound * coef / np.linalg.norm(coef), abs=1e-11)
        else:
            assert np.linalg.norm(whitened) <= bound
        assert np.isin(np.flatnonzero(own), fit.active_set).tolist() == [coef.any()] * own.sum()
        states.add(coef.any())
    assert True in states


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("errors", ["constant", "robust"])
def test_groups_of_one_are_the_lasso(family, errors):
    X = simulate(80, 7, seed=1)[0]
    y = outcome(family, X, np.random.default_rng(1))
    options = {"lam": 0.08, "family": family, "errors": errors, "penalty_weights": {"x6": 0}}
    plain, grouped = bp.lasso(X, y, **options), bp.group_lasso(X, y, **options)
    assert grouped.coef == pytest.approx(plain.coef, abs=1e-10)
    assert grouped.subgradient == pytest.approx(plain.subgradient, abs=1e-9)
    assert any("plain lasso" in note for note in grouped.notes)
    for given in ("signs", "active_set"):
        tables = (bp.polyhedral(fit, given=given).summary() for fit in (grouped, plain))
        pd.testing.assert_frame_equal(*tables, rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {}),
        ("gaussian", {"lam": "cvmin", "penalty_weights": {"x5": 0, "x1": 2}}),
        ("gaussian", {"lam": "theory"}),
        ("gaussian", {"cluster": np.arange(80) // 2, "sample_weight": 1 + np.arange(80) % 3}),
        ("gaussian", {"holdback": 0.2, "intercept": False}),
        ("logistic", {"lam": "cvmin"}),
        ("poisson", {"holdback": 0.2}),
        ("cox", {"lam": "theory"}),
    ],
)
def test_groups_of_one_are_tuned_as_the_lasso_is(family, options):
    X = simulate(80, 6, seed=2)[0]
    y = outcome(family, X, np.random.default_rng(2))
    plain, grouped = (f(X, y, family=family, seed=3, **options) for f in (bp.lasso, bp.group_lasso))
    assert grouped.lam == pytest.approx(plain.lam, rel=1e-12)
    assert grouped.selected == plain.selected
    if options.get("lam") != "theory":
        found, expected = (provenance_of(fit).search.curve for fit in (grouped, plain))
        assert found.mean == pytest.approx(expected.mean, rel=1e-9)


def test_groups_of_one_select_nothing_where_the_lasso_does():
    """On noise, cross-validation takes the very lam at which the first feature would enter."""
    sizes = []
    for seed in range(8):
        X, y = np.hsplit(7 * np.random.default_rng(seed).standard_normal((30, 4)), [3])
        plain, grouped = bp.lasso(X, y), bp.group_lasso(X, y)
        assert (grouped.lam, grouped.selected) == (plain.lam, plain.selected)
        sizes.append(len(plain.selected))
    assert 0 in sizes


def test_a_category_enters_whole_and_its_baseline_does_not_matter():
    X, y = trial()
    first = bp.group_lasso(X, y, lam=0.2)
    assert first.selected == ["arm[low]", "arm[top]", "ldl", "hdl"]
    assert not any("pooled" in note for note in first.notes)
    assert any("group_lasso" in note for note in bp.lasso(X, y, lam=0.2).notes)
    X["arm"] = pd.Categorical(X["arm"], ["top", "low", "control"])
    second = bp.group_lasso(X.assign(ldl=1e6 * X["ldl"]), 1e-9 * y, lam=0.2e-9)
    assert 1e9 * second.coef[2] == pytest.approx(-first.coef[2], rel=1e-9)
    tests = [bp.polyhedral(fit).group_test("arm") for fit in (first, second)]
    assert tests[0] == pytest.approx(tests[1], rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("family", "extra", "options"),
    [
        ("gaussian", 0, {"holdback": 0.2, "errors": "robust"}),
        ("gaussian", 0, {"holdback": 0.2, "cluster": np.arange(120) // 3, "standardize": False}),
        ("gaussian", 60, {"holdback": 0.2, "sample_weight": 1 + np.arange(120) % 4}),
        ("gaussian", 60, {}),
        ("logistic", 0, {"holdback": 0.2, "errors": "robust"}),
        ("poisson", 0, {"holdback": 0.2}),
        ("cox", 0, {"holdback": 0.2, "errors": "robust"}),
    ],
)
def test_a_baseline_moves_neither_sigma_nor_the_noise_of_a_holdback(family, extra, options):
    """The levels are equally common. With `extra` columns, sigma comes from a lasso."""
    rng, levels = np.random.default_rng(0), ["control", "low", "top"]
    X = pd.DataFrame(rng.standard_normal((120, 1 + extra))).add_prefix("x")
    arm = rng.permutation(levels * 40)
    eta = 2.0 * (arm == "top") + X["x0"] - 0.7
    y = {
        "gaussian": eta + rng.standard_normal(120),
        "logistic": rng.random(120) < expit(eta),
        "poisson": rng.poisson(np.exp(eta / 2)),
        "cox": np.c_[rng.exponential(np.exp(-eta)), np.ones(120)],
    }[family]
    options = options | {"family": family, "lam": 0.2 if extra else 0.05}
    options["penalty_weights"] = {"arm": options.get("standardize", 1)}
    method, tables = bp.split if "holdback" in options else bp.naive, []
    for order, contrast in ((levels, {"arm[top]": 1}), (levels[::-1], {"arm[control]": -1})):
        fit = bp.group_lasso(X.assign(arm=pd.Categorical(arm, order)), y, **options)
        table = method(fit).summary().loc[["x0", *contrast]]
        errors = table["upper"] - table["lower"]
        tables.append([fit.sigma, *table["estimate"] * [1, *contrast.values()], *errors])
    assert tables[1] == pytest.approx(tables[0], rel=1e-8)


def test_the_lasso_and_the_group_lasso_see_the_same_noise():
    options = {"lam": 0.2, "holdback": 0.2, "errors": "robust"}
    plain, grouped = bp.lasso(*trial(), **options), bp.group_lasso(*trial(), **options)
    assert grouped.noisy_response == pytest.approx(plain.noisy_response)


@pytest.mark.parametrize(
    "groups",
    [
        {"lipids": ["ldl", "hdl"]},
        {"lipids": [2, 3], "place": "site"},
        [["ldl", "hdl"], ["age"]],
        ["a", "b", "c", "c", None],
        np.array([0, 1, 1, 2, 2, 3, 3, 3.0]),
        pd.Series({"hdl": "lipids", "ldl": "lipids"}),
    ],
)
def test_each_way_to_name_groups_gives_the_same_fit(groups):
    X, y = trial()
    coded = pd.get_dummies(X, drop_first=True, dtype=float).iloc[:, [0, 3, 4, 1, 2, 5, 6, 7]]
    expected = bp.group_lasso(coded.to_numpy(), y, [0, 1, 1, 2, 2, 3, 3, 3], lam=0.15)
    fit = bp.group_lasso(X, y, groups, lam=0.15)
    assert "hdl" in fit.selected
    assert fit.coef == pytest.approx(expected.coef, abs=1e-12)


def test_weights_spares_and_constants_within_a_group():
    X, y = trial()
    groups = {"lipids": ["ldl", "hdl", "total", "one"]}
    plain = bp.group_lasso(X, y, {"lipids": ["ldl", "hdl"]}, lam=0.15)
    X = X.assign(total=X["ldl"] + X["hdl"], one=1.0)
    with pytest.raises(bp.InputError, match="'total' is collinear"):
        bp.group_lasso(X, y, groups, lam=0.15)
    fit = bp.group_lasso(X, y, groups, lam=0.15, collinear="drop")
    assert fit.estimate == pytest.approx(plain.estimate)
    weights = {"lipids": 9, "site": 0}
    fit = bp.group_lasso(X, y, groups, lam=0.15, collinear="drop", penalty_weights=weights)
    assert fit.selected == ["arm[low]", "arm[top]", "site[q]", "site[r]", "site[s]"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": {"a": ["ldl", "hdl"], "b": ["hdl"]}}, "cannot overlap"),
        ({"groups": {"a": ["ldl", "hdll"]}}, "Did you mean 'hdl'"),
        ({"groups": {"age": ["ldl", "hdl"]}}, "already the name"),
        ({"groups": {"a": []}}, "is empty"),
        ({"groups": [0, 0, 1]}, "of which there are 5"),
        ({"groups": "arm"}, "must be a dict"),
        ({"groups": 0}, "at least 1"),
        ({"penalty_weights": {"arm[low]": 2}}, "share one penalty"),
        ({"ties": "efron"}, "does not apply"),
    ],
)
def test_bad_groups_are_refused(options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.group_lasso(*trial(), lam=0.1, **options)


def test_groups_that_could_stand_in_for_each_other_are_refused():
    X, y = trial()
    with pytest.raises(bp.InputError, match=r"collinear|no single solution"):
        bp.group_lasso(X.assign(copy=X["arm"]), y, lam=0.1)


def test_too_large_a_model_is_refused_unless_a_rule_chose_it():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((24, 60))
    y = X[:, :18].sum(axis=1) + 0.1 * rng.standard_normal(24)
    with pytest.raises(bp.InputError, match="Raise lam"):
        bp.group_lasso(X, y, 6, lam=0.01, sigma=1)
    fit = bp.group_lasso(X, y, 6, lam="cvmin", sigma=1)
    assert 0 < len(fit.selected) < 12
    assert any("lam was raised" in note for note in fit.notes)


def test_the_first_group_enters_where_the_note_says():
    X, y = trial()
    empty = bp.group_lasso(X, y, lam=5)
    assert bp.calibrated(empty).summary().empty
    entry = float(empty.notes[-1].removesuffix(".").split()[-1])
    assert not bp.group_lasso(X, y, lam=1.001 * entry).selected
    assert bp.group_lasso(X, y, lam=0.999 * entry).selected


def test_the_theorys_lam_is_twice_the_largest_score_of_noise():
    X, y = simulate(60, 12)
    basis = np.hstack([np.linalg.qr(part)[0] for part in np.split(X - X.mean(axis=0), 4, axis=1)])
    scores = 3 * np.random.default_rng(0).standard_normal((4000, 60)) @ basis
    largest = np.linalg.norm(scores.reshape(-1, 4, 3), axis=2).max(axis=1) / (3 * 60) ** 0.5
    found = bp.group_lasso(X, 7 * y, 3, lam="theory", sigma=3).lam
    assert found == pytest.approx(2 * largest.mean(), abs=8 * largest.std() / 200**0.5)


def test_an_arm_is_measured_from_the_control():
    data = pd.read_csv(shared("faults/pooled_baseline.csv"))
    fit = bp.group_lasso(data[["arm"]], data["y"])
    means = data.groupby("arm")["y"].mean()
    assert fit.estimate == pytest.approx(means.iloc[1:].to_numpy() - means.iloc[0])
