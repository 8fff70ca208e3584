"""Selection and inference for binary, count and survival outcomes."""

import json
import pickle

import numpy as np
import pandas as pd
import problems
import pytest
from numpy.testing import assert_allclose
from outcomes import FAMILY_CASES, outcome, simulate, statsmodels_model

import bayes_posi as bp
from bayes_posi.core.selection import problem_of
from bayes_posi.families.by_name import FAMILIES
from bayes_posi.solvers.maximum_likelihood import maximize

each_family = pytest.mark.parametrize(("family", "options"), FAMILY_CASES)
NAMES = ("logistic", "poisson", "cox")


def _reference_data(case):
    if "csv" not in case:
        y = np.c_[case["y"], case["event"]] if "event" in case else case["y"]
        return np.array(case["X"]), y
    table = pd.read_csv(problems.shared(f"data/{case['csv']}"))
    X = table[case["features"]].to_numpy(float)
    return (X - X.mean(axis=0)) / X.std(axis=0), table[case["response"]].to_numpy()


def test_one_step_intervals_are_those_of_the_reference():
    for case in json.loads(problems.shared("reference/families.json").read_text())["cases"]:
        for key in {"answer", "answer_efron"} & case.keys():
            answer, ties = case[key], "breslow" if key == "answer" else "efron"
            options = {"ties": ties} if case["family"] == "cox" else {}
            options |= {"family": case["family"], "lam": case["lambda"], "standardize": False}
            selection = bp.lasso(*_reference_data(case), estimator="one_step", **options)
            assert_allclose(selection.coef, answer["coef"], rtol=0, atol=1e-11)
            assert selection.intercept == pytest.approx(answer["intercept"] or 0, abs=1e-11)
            assert_allclose(selection.estimate, answer["onestep"], rtol=0, atol=1e-11)
            for alpha, ends in ((0.1, answer["ci90"]), (0.05, answer["ci95"])):
                table = bp.polyhedral(selection, alpha=alpha, given="signs").summary()
                gaps = (table[["lower", "upper"]].to_numpy() - ends) / np.diff(ends)
                assert np.abs(gaps).max() < 1e-7, case["name"]
            assert_allclose(table["p_value"], answer["p_two_sided"], rtol=1e-6, atol=1e-300)


@each_family
def test_naive_intervals_are_statsmodels_on_the_selected_features(family, options):
    X, y = simulate(family, 150, 10)
    X = X * np.geomspace(1e-2, 1e2, 10) + np.arange(10)
    offset = np.random.default_rng(1).normal(0, 0.3, 150)
    kept = {"penalty_weights": {"x7": 0}, "offset": offset}
    selection = bp.lasso(X, y, family=family, lam=0.05, **kept, **options)
    assert "x7" in selection.selected
    fit = statsmodels_model(family, X[:, selection.active_set], y, offset, **options).fit(tol=1e-13)
    ends = bp.naive(selection).summary()[["lower", "upper"]]
    assert_allclose(ends, fit.conf_int()[-len(ends) :], rtol=1e-6)
    lasso = np.append([selection.intercept] * (family != "cox"), selection.coef)
    score = statsmodels_model(family, X, y, offset, **options).score(lasso)[-10:] / 150
    assert_allclose(score / (0.05 * X.std(axis=0)), selection.subgradient, atol=1e-8)


@pytest.mark.parametrize(("family", "options"), [FAMILY_CASES[k] for k in (0, 1, 3)])
def test_weights_are_repeated_rows_and_gaps_are_dropped_rows(family, options):
    X, y = simulate(family, 80, 8)
    weights, offset = np.arange(80) % 4, np.sin(np.arange(80))
    rows = np.repeat(np.arange(3, 80), weights[3:])
    options = {"family": family, "lam": 0.04, **options}
    repeated = bp.lasso(X[rows], y[rows], offset=offset[rows], **options)
    offset[1], y.reshape(80, -1)[2, -1] = np.nan, np.nan
    weighted = bp.lasso(X, y, offset=offset, sample_weight=weights, missing="drop", **options)
    assert weighted.intercept == pytest.approx(repeated.intercept)
    assert_allclose(*(bp.polyhedral(s).summary() for s in (weighted, repeated)), rtol=1e-6)


@pytest.mark.parametrize("family", NAMES)
@pytest.mark.parametrize("estimator", ["refit", "one_step"])
def test_the_small_lasso_has_the_lassos_own_solution(family, estimator):
    X, y = simulate(family, 100, 12, signal=1.2)
    weights = np.r_[1, 2, 0.5, 0, np.ones(8)]
    selection = bp.lasso(
        3 * X, y, family=family, lam=0.04, penalty_weights=weights, estimator=estimator
    )
    small = problem_of(selection).conditioning.small_lasso
    shrinkage = np.linalg.solve(small.triangle.T @ small.triangle, small.penalties * small.signs)
    assert_allclose(selection.estimate - shrinkage, selection.coef[selection.active_set], atol=1e-9)


def test_a_change_of_sign_moves_the_other_features_as_the_loadings_say():
    """A refit with one penalty a little higher is a small step towards twice its sign."""
    X, y = simulate("cox", 120, 9)
    before = bp.lasso(X, y, family="cox", lam=0.06)
    first, others = before.active_set[0], before.coef == 0
    weights = 1 + 1e-6 * (np.arange(9) == first)
    after = bp.lasso(X, y, family="cox", lam=0.06, penalty_weights=weights)
    loadings = problem_of(before).conditioning.small_lasso.sign_loadings[:, 0]
    change = (after.subgradient - before.subgradient)[others] / 1e-6
    assert_allclose(change, loadings * before.signs[0], atol=1e-4)


@pytest.mark.parametrize("family", NAMES)
@pytest.mark.parametrize("size", [1, 6])
def test_robust_errors_are_near_those_of_a_true_jackknife(family, size):
    rng, n = np.random.default_rng(2), 150 if size == 1 else 300
    labels = np.arange(n) // size
    X = rng.standard_normal((n, 2)) / 2 + rng.standard_normal((n, 2))[labels]
    y = outcome(family, X @ [0.4, -0.3] + 0.8 * rng.standard_normal(n)[labels], rng)
    options = {"family": family, "lam": 1e-3}
    robust = bp.lasso(X, y, errors="robust", cluster=labels if size > 1 else None, **options)
    whole, fits = FAMILIES[family].of(y), []
    columns = np.c_[np.ones((n, int(whole.has_intercept))), X]
    for rows in (np.flatnonzero(labels != k) for k in set(labels)):
        fits.append(maximize(columns[rows], whole.rows(rows), 0 * columns[0]).coef[-2:])
    jackknife = np.linalg.norm(fits - robust.estimate, axis=0)
    assert_allclose(problem_of(robust).standard_errors, jackknife, rtol=0.1)
    if size > 1:
        assert (problem_of(bp.lasso(X, y, **options)).standard_errors < 0.85 * jackknife).any()


@pytest.mark.parametrize("family", NAMES)
def test_rules_choose_a_penalty_that_finds_the_true_features(family):
    X, y = simulate(family, 200, 25, signal=1.0)
    fits = {rule: bp.lasso(X, y, family=family, lam=rule) for rule in ("cvmin", "cv1se", "theory")}
    assert fits["cvmin"].lam < fits["cv1se"].lam
    assert {"x0", "x1"} <= set(fits["cv1se"].selected)
    # The greatest of 25 normal scores is about 2.2 of their standard deviations.
    variance = {"logistic": y.var(), "poisson": y.mean(), "cox": y[..., -1].mean()}[family]
    assert fits["theory"].lam == pytest.approx(2 * 2.2 * np.sqrt(variance / 200), rel=0.2)
    assert bp.polyhedral(fits["cv1se"]).guarantee == "approximate"
    given = bp.lasso(X, y, family=family, lam=fits["cv1se"].lam)
    assert bp.polyhedral(given).guarantee == "asymptotic"


def test_what_holds_only_for_a_linear_model_refuses_and_names_another_method():
    selection = bp.lasso(*simulate("logistic", 100, 6), family="logistic", lam=0.05)
    calls = [bp.stable, bp.truncated_t, bp.simultaneous, lambda s: s.event()]
    for call in [*calls, lambda s: bp.polyhedral(s, given="inclusion")]:
        with pytest.raises(bp.InputError, match="polyhedral"):
            call(selection)


def test_separation_is_refused_by_name_and_one_step_stays_finite():
    X, y = simulate("logistic", 200, 5)
    X = pd.DataFrame(X).add_prefix("x").assign(rare=(y == 0) & (np.arange(200) < 40))
    with pytest.raises(bp.InputError, match=r"separated: the feature\(s\) 'rare' predict.*firth"):
        bp.lasso(X, y, family="logistic", lam=0.02)
    with pytest.raises(bp.InputError, match=r"'rare'.*Penalize or drop"):
        bp.lasso(X, y, family="logistic", penalty_weights={"rare": 0})
    result = bp.naive(bp.lasso(X, y, family="logistic", lam=0.02, estimator="one_step"))
    assert np.abs(result.summary()).max().max() < 10
    assert any("strong effects" in note for note in result.notes)


def test_a_response_among_the_features_is_named_alone():
    X, y = simulate("logistic", 100, 5)
    for leak in (y, (2 * y - 1) * np.abs(X[:, 0])):
        with pytest.raises(bp.InputError, match=r"feature\(s\) 'x5' predict"):
            bp.lasso(np.c_[X, leak], y, family="logistic", lam=1e-5)


@pytest.mark.parametrize("family", NAMES)
def test_a_selection_can_be_pickled(family):
    selection = bp.lasso(*simulate(family, 80, 4), family=family, lam=0.05)
    copy = pickle.loads(pickle.dumps(selection))
    assert_allclose(bp.polyhedral(copy).summary(), bp.polyhedral(selection).summary())


def test_few_events_get_a_note_and_fewer_are_refused():
    X, y = simulate("cox", 150, 12)
    y[np.flatnonzero(y[:, 1])[12:], 1] = 0
    result = bp.polyhedral(bp.lasso(X, y, family="cox", lam=0.015))
    assert result.guarantee == "approximate"
    assert any("12 events are few" in note for note in result.notes)
    with pytest.raises(bp.InputError, match="more than 12 events in 150 rows can support"):
        bp.lasso(X, y, family="cox", lam=1e-5)
    y[np.flatnonzero(y[:, 1])[1:], 1] = 0
    with pytest.raises(bp.InputError, match=r"too few events \(1\) to cross-validate"):
        bp.lasso(X, y, family="cox")


def test_overdispersion_names_its_mend_which_widens_the_intervals():
    rng = np.random.default_rng(3)
    X = rng.standard_normal((300, 3))
    y = rng.poisson(np.exp(1 + X[:, 0] / 2) * rng.exponential(size=300))
    plain, robust = (
        bp.polyhedral(bp.lasso(X, y, family="poisson", lam=0.6, errors=errors))
        for errors in ("constant", "robust")
    )
    assert any("overdispersed" in note and "--errors robust" in note for note in plain.notes)
    assert (plain.guarantee, robust.guarantee) == ("approximate", "asymptotic")
    lengths = [np.ptp(r.summary().loc["x0", ["lower", "upper"]]) for r in (plain, robust)]
    assert lengths[1] > 1.5 * lengths[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "binomial"}, "'gaussian', 'logistic', 'poisson', 'cox'"),
        ({"sigma": 1}, "sigma does not apply"),
        ({"ties": "efron"}, "ties does not apply"),
        ({"estimator": "mle"}, "'refit', 'one_step'"),
        ({"family": "gaussian", "offset": np.ones(60)}, "offset does not apply"),
        ({"offset": np.arange(60)}, "use exposure"),
        ({"offset": np.ones(59)}, "offset has 59 values"),
        ({"offset": np.r_[-np.inf, np.ones(59)]}, "offset must be finite"),
        ({"offset": np.r_[np.nan, np.ones(59)]}, "offset has 1 missing"),
    ],
)
def test_an_option_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.lasso(*simulate("logistic", 60, 4), **{"family": "logistic", "lam": 0.05} | options)


@pytest.mark.parametrize("family", NAMES)
def test_copied_columns_other_indexes_and_an_empty_selection(family):
    X, y = simulate(family, 80, 4)
    with pytest.raises(bp.InputError, match=r"no single solution.*'x0'.*'x4'"):
        bp.lasso(np.c_[X, -2 * X[:, 0]], y, family=family, lam=0.02)
    frame = pd.DataFrame(X, np.arange(80)[::-1])
    with pytest.raises(bp.InputError, match="different pandas indexes"):
        bp.lasso(frame, pd.DataFrame(y), family=family, lam=0.02)
    for errors in ("constant", "robust"):
        nothing = bp.lasso(frame, y, family=family, lam=9, errors=errors)
        assert bp.calibrated(nothing).summary().empty
        assert bp.polyhedral(nothing).summary().empty
    entry = float(nothing.notes[-1].split("= ")[-1].rstrip("."))
    assert len(bp.lasso(X, y, family=family, lam=0.999 * entry).selected) == 1


@pytest.mark.parametrize("select", [bp.lasso, bp.group_lasso])
def test_a_new_family_needs_only_its_entry_in_the_table(select, monkeypatch):
    monkeypatch.setitem(FAMILIES, "copy", type("Copy", (FAMILIES["poisson"],), {}))
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 4))
    y, options = rng.poisson(np.exp(X[:, 0])), {"holdback": 0.2, "errors": "robust"}
    new, known = (bp.split(select(X, y, family=name, **options)) for name in ("copy", "poisson"))
    assert len(new.summary())
    assert new.summary().equals(known.summary())
