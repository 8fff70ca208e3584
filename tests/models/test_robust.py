"""Unequal variances and clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracles import bell_mccaffrey, last_draws, same_law
from problems import simulate
from scipy import stats

import bayes_posi as bp
from bayes_posi.cli.main import main
from bayes_posi.core.selection import problem_of
from bayes_posi.design.clusters import clusters_of
from bayes_posi.tuning.penalty import split_rows

LABELS = np.repeat(np.arange(30), [2, 4, 6] * 10)


@pytest.fixture(scope="module")
def data():
    X, y = simulate(120, 12, seed=2)
    rng = np.random.default_rng(0)
    X = X * np.geomspace(0.01, 100, 12) + 3
    return X, y + 2 * (X[:, 0] - 3) * 100 * rng.standard_normal(120) / 3 + rng.normal(size=30)[
        LABELS
    ]


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("weighted", [False, True])
def test_naive_robust_intervals_are_statsmodels_hc3(data, weighted, intercept):
    X, y = data
    weights = np.random.default_rng(1).uniform(0.2, 5, 120) if weighted else None
    selection = bp.lasso(X, y, lam=0.1, errors="robust", sample_weight=weights, intercept=intercept)
    columns = X[:, selection.active_set]
    columns = sm.add_constant(columns) if intercept else columns
    fit = sm.WLS(y, columns, 1.0 if weights is None else weights).fit(cov_type="HC3")
    found = bp.naive(pickle.loads(pickle.dumps(selection))).summary()
    np.testing.assert_allclose(found[["lower", "upper"]], fit.conf_int()[intercept:], rtol=1e-7)


def test_clustered_errors_are_those_of_leaving_each_cluster_out(data):
    X, y = data
    selection = bp.lasso(X, y, lam=0.1, cluster=[f"site {k}" for k in LABELS])
    columns = sm.add_constant(X[:, selection.active_set])
    whole = np.linalg.lstsq(columns, y)[0]
    shifts = [np.linalg.lstsq(columns[k != LABELS], y[k != LABELS])[0] - whole for k in range(30)]
    margin = stats.t(29).ppf(0.975) * np.linalg.norm(shifts, axis=0)[1:]
    np.testing.assert_allclose(
        bp.naive(selection).summary()["upper"], whole[1:] + margin, rtol=1e-7
    )


SELECTORS = {
    "lasso": {"lam": 0.12},
    "thresholded_lasso": {"lam": 0.1, "threshold": 0.08},
    "elastic_net": {"lam": 0.3},
    "stepwise": {"steps": 2},
    "lar": {"steps": 2},
    "marginal_screening": {"k": 2},
}


@pytest.mark.parametrize("name", SELECTORS)
def test_draws_and_pivots_agree_with_rejection_sampling_at_the_sandwich(name):
    X, y = simulate(40, 4, seed=1, signal=0.5)
    y = y * (0.3 + np.abs(X[:, 0]))
    selection = getattr(bp, name)(X, y, sigma=1, errors="robust", **SELECTORS[name])
    columns = X[:, selection.active_set] - X[:, selection.active_set].mean(axis=0)
    fit, mean = sm.OLS(y, sm.add_constant(columns)).fit(), 0.7 * selection.estimate

    sandwich, freedom = fit.cov_HC3[1:, 1:], bell_mccaffrey(sm.add_constant(columns))[1]

    def rejection(covariance):
        tries = np.random.default_rng(0).multivariate_normal(mean, covariance, 6000)
        responses = y + (tries - selection.estimate) @ columns.T
        return (
            tries[selection.event("signs").contains_each(responses)]
            if name != "thresholded_lasso"
            else tries[:1500][selection.event("signs").contains_each(responses[:1500])]
        )

    result = bp.plug_in(selection, mean, given="signs", plugins=1024, draws=2)
    assert same_law(last_draws(result), rejection(sandwich))
    assert not same_law(last_draws(result), rejection(sandwich / 3))

    # The normal law's score, along the sandwich's first column and within the event, is taken as t.
    line, error = sandwich[0] / sandwich[0, 0], sandwich[0, 0] ** 0.5
    values = selection.estimate[0] + error * np.linspace(-7, 7, 700)
    for given in ("signs", "active_set"):
        moved = y + np.outer(values - selection.estimate[0], columns @ line)
        masses = selection.event(given).contains_each(moved) * stats.norm.pdf(values / error)
        below = masses[:350].sum() / masses.sum()
        found = bp.polyhedral(selection, given=given).summary()["p_value"].iloc[0]
        assert found == pytest.approx(2 * stats.t.sf(abs(stats.norm.ppf(below)), freedom), abs=0.03)


def test_every_method_takes_clusters_or_names_one_that_does(data, tmp_path):
    selection = bp.lasso(*data, lam=0.15, cluster=LABELS)
    for method in (bp.calibrated, bp.randomized, bp.polyhedral):
        result = method(selection)
        assert result.guarantee in ("simulation", "asymptotic")
        result.save(tmp_path / "fit.nc")
        for region in (bp.load(tmp_path / "fit.nc").region, result.region):
            assert region(shape="exact").p_value() == result.region(shape="exact").p_value()
            np.testing.assert_allclose(region(shape="exact").center, selection.estimate)
    assert "robust to 30 clusters" in str(result)
    result.report(tmp_path / "page.html")
    assert "Bell, R. M." in (tmp_path / "page.html").read_text(encoding="utf-8")
    for method in (bp.stable, bp.truncated_t, bp.simultaneous, bp.goodness_of_fit, bp.mean_set):
        with pytest.raises(bp.InputError, match="polyhedral"):
            method(selection)


def test_far_from_the_boundary_few_clusters_give_at_least_the_t_interval():
    X, y = simulate(60, 2, signal=50)
    selection = bp.lasso(X, y, lam=0.1, cluster=np.arange(60) // 10)
    assert any("few clusters" in note for note in selection.notes)
    exact, naive = (method(selection, alpha=0.1).summary() for method in (bp.polyhedral, bp.naive))
    ratios = (exact["upper"] - exact["lower"]) / (naive["upper"] - naive["lower"])
    assert ratios.between(1 - 1e-6, stats.t.ppf(0.95, 3) / stats.t.ppf(0.95, 5)).all()


def test_folds_keep_clusters_together():
    clusters = clusters_of([pd.Series(LABELS)], [])
    splits = split_rows(120, 10, np.random.default_rng(0), clusters)
    assert all(not set(LABELS[train]) & set(LABELS[test]) for train, test in splits)
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(120))
    # Rows that are copies predict each other, unless they share a fold.
    X, y = (np.repeat(part, 4, axis=0) for part in simulate(30, 60, signal=0))
    assert len(bp.lasso(X, y, sigma=1).selected) > 15
    assert len(bp.lasso(X, y, sigma=1, cluster=np.arange(120) // 4).selected) < 5


def test_unusable_clusters_and_rows_are_named(data):
    X, y = data
    lone, forced = np.c_[X, np.arange(120) == 7], {"penalty_weights": {"x12": 0}}
    for features, options, message in [
        (X, {"cluster": np.ones(120)}, "only one cluster"),
        (X, {"cluster": LABELS % 3}, "too few"),
        (X, {"cluster": LABELS % 6, "lam": 1e-4}, "6 clusters are too few for the 12"),
        (X, {"cluster": [None, *LABELS[1:]]}, "cluster.*missing|missing.*cluster"),
        (X, {"cluster": LABELS[1:]}, "cluster"),
        (X, {"errors": "HC3"}, "'constant', 'robust'"),
        (lone, {"errors": "robust", **forced}, "Data row 8 has leverage 1"),
        (lone, {"cluster": LABELS, **forced}, "cluster '2' has leverage 1"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            bp.lasso(features, y, **{"lam": 0.1} | options)


def test_debiased_least_squares_has_the_same_clustered_errors(data):
    full = bp.debiased(*data, node_lam=0, cluster=LABELS)
    kept = bp.polyhedral(bp.lasso(*data, lam=1, penalty_weights=np.zeros(12), cluster=LABELS))
    np.testing.assert_allclose(full.summary()["lower"], kept.summary()["lower"], rtol=1e-6)
    assert full.guarantee == "asymptotic"
    first, second = bp.debiased(*data, errors="robust"), bp.debiased(*data, robust=True)
    assert first.summary().equals(second.summary())


def test_the_command_line_takes_clusters_and_then_runs_calibrated(data, tmp_path, capsys):
    pd.DataFrame(data[0]).add_prefix("x").assign(y=data[1], site=LABELS).to_csv(tmp_path / "d.csv")
    for flags, heading in (
        ("--cluster site", "30 clusters"),
        ("--errors robust --drop site", "robust errors"),
    ):
        assert main(["infer", str(tmp_path / "d.csv"), "--response", "y", *flags.split()]) == 0
        printed = capsys.readouterr().out
        assert printed.startswith("Calibrated")
        assert heading in printed
        assert "of 12 features" in printed


def test_constant_errors_keep_the_whole_response_as_their_statistic(data):
    plain, robust = bp.lasso(*data, lam=0.1), bp.lasso(*data, lam=0.1, errors="robust")
    assert len(problem_of(plain).statistic.value) == len(data[1])
    assert len(problem_of(robust).statistic.value) == len(robust.selected)


def test_studies_simulate_clusters_and_check_coverage_keeps_the_users_own(data):
    base = {"n": 200, "p": 3, "signal": 2.0, "lam": 0.01, "clusters": 20}
    cells = [bp.Scenario(**base), bp.Scenario(**base, options={"cluster": None})]
    found = bp.study(cells, methods="naive", replications=100, workers=1).summary()
    allowed, ignored = found.query("metric == 'coverage'").itertuples()
    assert allowed.value + 3 * allowed.se > 0.95 > ignored.value + 3 * ignored.se

    selection = bp.lasso(*data, lam=0.15, cluster=LABELS)
    check = bp.check_coverage(selection, methods="polyhedral", replications=3, workers=1)
    assert not check.runs["failed"].any()
    np.testing.assert_array_equal(check.scenarios[0].clusters, LABELS)
    assert np.corrcoef(np.abs(check.scenarios[0].noise), np.abs(data[0][:, 0] - 3))[0, 1] > 0.1
