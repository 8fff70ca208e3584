import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.linear_model import ElasticNet, Lasso, LassoCV, LassoLars
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bayes_posi as bp
from bayes_posi.cli.main import main
from bayes_posi.solvers.plain_lasso import PlainLasso
from bayes_posi.tuning import penalty as tuning

LAM = 0.2
GIVEN = ("active_set", "signs")


def data(n=30, p=6, seed=1):
    """x2 has a negative effect, which the constraint keeps out."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + 0.6 * rng.standard_normal((n, 1))
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    return X, X[:, :3] @ [0.8, 0.7, -0.9] + rng.standard_normal(n)


def select(X, y, **options):
    return bp.lasso(X, y, **{"lam": LAM, "sigma": 1, "positive": True} | options)


def refit(X, responses, lam=LAM):
    """scikit-learn's coefficients, one row a response."""
    return Lasso(lam, positive=True, tol=1e-12, max_iter=10**5).fit(X, responses.T).coef_


def descend(X, responses):
    """The same by coordinate descent on all the responses at once, for standardized columns."""
    gram, scores = X.T @ X / len(X), X.T @ responses.T / len(X) - LAM
    coef = np.zeros(scores.shape)
    for j in list(range(len(gram))) * 30:
        coef[j] = np.maximum(coef[j] + scores[j] - gram[j] @ coef, 0)
    return coef.T


@pytest.mark.parametrize(("n", "p"), [(40, 8), (30, 80), (50, 400)])
@pytest.mark.parametrize("seed", range(3))
def test_the_solution_is_scikit_learns(n, p, seed):
    X, y = data(n, p, seed)
    weights = np.random.default_rng(seed).uniform(0.5, 2, n)
    selection = select(X, y, lam=0.08, standardize=False, sample_weight=weights)
    model = Lasso(0.08, positive=True, tol=1e-13, max_iter=10**6).fit(X, y, weights)
    np.testing.assert_allclose(selection.coef, model.coef_, atol=1e-8)
    residual = weights * (y - model.predict(X))
    np.testing.assert_allclose(
        selection.subgradient, residual @ X / (0.08 * weights.sum()), 0, 1e-6
    )


def test_an_unpenalized_covariate_keeps_either_sign():
    X, y = data()
    selection = select(X, y, lam=0.05, penalty_weights={"x2": 0})
    scores = (y - selection.intercept - X @ selection.coef) @ X / (30 * 0.05)
    assert selection.coef[2] < 0 <= np.delete(selection.coef, 2).min()
    np.testing.assert_allclose(scores[selection.active_set], selection.active_set != 2, atol=1e-10)
    assert scores.max() < 1 + 1e-10


@pytest.mark.parametrize("exact_up_to", [0, 10**6])
def test_cross_validation_follows_the_constrained_path(exact_up_to, monkeypatch):
    monkeypatch.setattr(tuning, "_EXACT_UP_TO", exact_up_to)
    X, y = data(60, 12)
    grid, splits = np.geomspace(0.6, 0.01, 12), list(KFold(5).split(X))
    model = LassoCV(alphas=grid, cv=splits, positive=True, tol=1e-10).fit(X, y)
    problem = PlainLasso(X, y - y.mean(), np.full((60, 1), 60**-0.5), positive=True)
    errors = np.array([tuning.LassoFold(problem, *rows).errors(grid) for rows in splits])
    assert tuning.CrossValidated(errors, grid).cvmin == pytest.approx(model.alpha_)
    assert LassoCV(alphas=grid, cv=splits).fit(X, y).alpha_ != model.alpha_


def test_the_theory_rule_is_one_sided_and_a_negative_effect_is_not_noise():
    X, y = data(40, 30)
    one_sided = 2 * (np.random.default_rng(0).standard_normal((9000, 40)) @ X).max(axis=1) / 40
    assert select(X, y, lam="theory").lam == pytest.approx(one_sided.mean(), rel=0.05)
    assert bp.lasso(X, y, positive=True).sigma == bp.lasso(X, y).sigma


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_with_only_negative_effects_nothing_is_selected_and_a_note_says_why(family):
    X = data(80, 3)[0][:, :2]
    y = np.random.default_rng(0).poisson(np.exp(1 - 0.4 * X.sum(axis=1)))
    for lam in ("cv1se", "cvmin", "theory", 0.01):
        selection = bp.lasso(X, y, lam=lam, family=family, positive=True)
        assert not selection.selected
        assert bp.calibrated(selection).summary().empty
    assert any("keeps out 'x0', 'x1'" in note for note in selection.notes)


def test_a_column_and_its_negative_are_no_tie_but_copies_are():
    X, y = data()
    both = select(np.column_stack([X, -X]), y)
    plain = bp.lasso(X, y, lam=LAM, sigma=1)
    np.testing.assert_allclose(both.coef[:6] - both.coef[6:], plain.coef, atol=1e-12)
    ours, theirs = (bp.polyhedral(s, given="signs").summary() for s in (both, plain))
    np.testing.assert_allclose(np.sort(ours["p_value"]), np.sort(theirs["p_value"]))
    with pytest.raises(bp.InputError, match="no single solution"):
        select(np.column_stack([X, X[:, 0]]), y)


@pytest.mark.parametrize("given", GIVEN)
def test_it_passes_check_event(given):
    check = bp.check_event(select, *data(16, 4, seed=3), given=given, draws=100)
    assert check.passed, check


def test_the_fast_sampler_matches_rejection_sampling():
    X, y = data()
    selection, rng = select(X, y), np.random.default_rng(0)
    active, mean = selection.active_set, np.array([0.1, 0.4, 0.3])
    responses = X[:, active] @ mean + rng.standard_normal((120_000, 30))
    coef = descend(X, responses)
    np.testing.assert_allclose(coef[:5], refit(X, responses[:5]), atol=1e-6)
    estimates = responses @ np.linalg.pinv(X[:, active]).T
    kept = estimates[((coef > 0) == (selection.coef > 0)).all(axis=1)]
    result = bp.plug_in(selection, mean=mean)
    assert result.settings["kernel"] == "auto"
    assert not any("signs too" in note for note in result.notes)
    drawn = np.asarray(result.idata["posterior"]["nu_star"]).reshape(-1, 3)
    found, ends, ignoring = (np.quantile(d, [0.025, 0.975], 0) for d in (drawn, kept, estimates))
    assert np.abs((found - ends) / (ends[1] - ends[0])).max() < 0.05
    assert np.abs((ignoring - ends) / (ends[1] - ends[0])).max() > 0.2


def scanned_p_value(X, y, column, others, holds):
    """The truncated normal's, from a refit at each point of the line along which it moves."""
    normal = np.linalg.pinv(X[:, [column, *others]])[0]
    unit, z = normal / np.linalg.norm(normal), np.linspace(-9, 9, 9001)
    responses = y + np.outer(z - unit @ y, unit)
    mass = stats.norm.pdf(z) * holds(descend(X, responses) > 0)
    above = mass[z > unit @ y].sum() / mass.sum()
    return 2 * min(above, 1 - above)


def test_exact_p_values_match_refits_along_the_line(tmp_path):
    X, y = data()
    selection = select(X, y)
    first, second, third = selection.active_set
    chosen = selection.coef > 0
    cases = [
        (bp.polyhedral(selection), [first, third], lambda found: (found == chosen).all(axis=1)),
        (
            bp.polyhedral(selection, given="inclusion"),
            [j for j in range(6) if j != second],
            lambda found: found[:, second],
        ),
        (bp.stable(selection, cutoff=50), [], lambda found: found[:, second]),
        (bp.stable(selection, by="l1", lam_high=50), [], lambda found: found[:, second]),
    ]
    for result, others, holds in cases:
        expected = scanned_p_value(X, y, second, others, holds)
        assert result.summary()["p_value"].iloc[1] == pytest.approx(expected, rel=0.02)
    cases[0][0].save(tmp_path / "fit.nc")
    signs = bp.polyhedral(selection, given="signs").region(shape="exact")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.region(shape="exact").p_value() == pytest.approx(signs.p_value())
    loaded.report(tmp_path / "page.html")
    assert "by the non-negative lasso" in (tmp_path / "page.html").read_text()


def test_tests_with_unknown_sigma_are_uniform_given_the_selection():
    X, _ = data(14, 6)
    responses = 0.9 * X[:, 0] + 2 * np.random.default_rng(0).standard_normal((6000, 14))
    kept = responses[((descend(X, responses) > 0) == np.isin(range(6), [0, 1])).all(axis=1)][:60]
    assert len(kept) == 60
    selections = [select(X, y) for y in kept]
    assert np.mean([s.subgradient.min() < -1 for s in selections]) > 0.5
    t_tests = [bp.truncated_t(s).summary()["p_value"].iloc[1] for s in selections]
    f_tests = [bp.f_test(s, ["x2", "x3"], draws=39, steps=15).p_value for s in selections]
    assert stats.kstest(t_tests, "uniform").pvalue > 1e-3
    assert stats.kstest(f_tests, "uniform").pvalue > 1e-3


def test_what_needs_two_sided_conditions_refuses():
    X, y = data()
    selection = select(X, y)
    for call in (
        lambda: bp.AugmentedEstimator(selection, y),
        lambda: bp.FeasibleSet(selection),
        lambda: bp.randomization_model(selection),
        lambda: bp.LassoPredicate(selection, lambda coef, subgradient: True),
    ):
        with pytest.raises(bp.InputError, match=r"non-negative lasso\. Use calibrated"):
            call()
    with pytest.raises(bp.InputError, match='use "auto"'):
        bp.randomized(selection, sampler="mh")
    with pytest.raises(bp.InputError, match="True or False"):
        select(X, y, positive="yes")


@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_a_family_matches_a_bounded_optimizer(family):
    X, eta = data(150, 6)
    rng = np.random.default_rng(0)
    y = 1 * (eta > 0) if family == "logistic" else rng.poisson(np.exp(eta / 3))
    cumulant = (lambda e: np.logaddexp(0, e)) if family == "logistic" else np.exp

    def objective(b):
        eta = b[0] + X @ b[1:]
        return np.mean(cumulant(eta) - y * eta) + 0.03 * b[1:].sum()

    bounds = [(None, None)] + [(0, None)] * 6
    best = optimize.minimize(objective, np.zeros(7), bounds=bounds, tol=1e-14).x
    selection = bp.lasso(X, y, lam=0.03, family=family, positive=True)
    np.testing.assert_allclose(selection.coef, best[1:], atol=1e-5)
    assert selection.subgradient[2] < -1
    assert selection.settings["positive"]
    np.testing.assert_allclose(*(bp.polyhedral(selection, given=g).summary() for g in GIVEN), 1e-6)


def test_robust_errors_fix_the_signs_too():
    X, y = data(100)
    selection = select(X, y, lam=0.02, cluster=np.arange(100) // 4)
    np.testing.assert_allclose(*(bp.polyhedral(selection, given=g).summary() for g in GIVEN), 1e-6)
    assert bp.calibrated(selection).converged


def test_carving_after_a_holdback_is_that_of_the_same_event_for_a_plain_lasso():
    X, y = data(100)
    positive = select(np.column_stack([X, -X]), y, lam=0.1, holdback=0.2)
    plain = bp.lasso(X, y, lam=0.1, sigma=1, holdback=0.2)
    assert plain.signs.min() < 0
    for method in (bp.carved, bp.split):
        ours, theirs = (np.sort(method(s).summary()["p_value"]) for s in (positive, plain))
        np.testing.assert_allclose(ours, theirs, rtol=0.02)


def test_from_sklearn():
    X, y = data(60, 10)
    for model in (
        Lasso(0.1, positive=True, tol=1e-10),
        LassoCV(alphas=8, cv=3, positive=True, tol=1e-10),
        make_pipeline(StandardScaler(), Lasso(0.1, positive=True, tol=1e-10)),
    ):
        selection = bp.from_sklearn(model.fit(3 * X + 1, y), 3 * X + 1, y)
        fitted = selection.intercept + (3 * X + 1) @ selection.coef
        np.testing.assert_allclose(fitted, model.predict(3 * X + 1), atol=1e-6)
        assert selection.settings["positive"]
    lars = LassoLars(0.1, positive=True).fit(3 * X + 1, y)
    selection, exact = bp.from_sklearn(lars, 3 * X + 1, y), refit(3 * X + 1, y, 0.1)
    np.testing.assert_allclose(selection.coef, exact, atol=1e-8)
    assert np.allclose(lars.coef_, exact) or any("LARS" in note for note in selection.notes)
    with pytest.raises(bp.InputError, match="elastic net"):
        bp.from_sklearn(ElasticNet(0.1, positive=True).fit(X, y), X, y)
    assert bp.SelectiveLasso(0.1, positive=True).fit(X, y).coef_.min() == 0


def test_the_command_line_and_studies(tmp_path, capsys):
    X, y = data()
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(tmp_path / "data.csv", index=False)
    command = ["infer", str(tmp_path / "data.csv"), "--response", "y", "--positive", "--lam", "0.2"]
    assert main(command) == 0
    out = capsys.readouterr().out
    assert "Calibrated" in out
    assert "The non-negative lasso selected 3 of 6" in out
    assert main([*command, "--select", "elastic_net"]) == 2
    assert "has no --positive" in capsys.readouterr().err

    quick = {"methods": ["polyhedral"], "replications": 6, "workers": 1}
    signal = np.array([1.0, 0, -3, 0, 0, 0])
    study = bp.study(design=X, signal=signal, lam_share=0.9, options={"positive": True}, **quick)
    check = bp.check_coverage(select(X, y), coefficients=signal * [3, 1, 1, 1, 1, 1], **quick)
    for found in (study, check):
        assert len(found.intervals)
        assert not found.intervals["feature"].eq(2).any()


def tangled(*columns):
    """Columns made from a, b and c, and a response that rises with a and falls with b."""
    rng = np.random.default_rng(0)
    base = pd.DataFrame(rng.standard_normal((80, 3)), columns=list("abc"))
    y = 1.5 * base["a"] - base["b"] + rng.standard_normal(80)
    return pd.DataFrame({name: base.eval(name) for name in columns}), y


@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_a_column_beside_its_negative_may_have_either_sign(family):
    X, y = tangled("-a", "a", "b", "-b", "c")
    y, options = y if family == "gaussian" else y > 0, {"lam": 0.1, "family": family}
    both = bp.lasso(X, y, positive=True, collinear="drop", **options)
    free = bp.lasso(X[["a", "-b", "c"]], y, **options)
    assert both.selected == free.selected
    assert both.selected[:2] == ["a", "-b"]
    tables = (bp.polyhedral(fit, given="signs").summary() for fit in (both, free))
    pd.testing.assert_frame_equal(*tables)
    assert any("all stay" in note for note in both.notes)
    assert not any("Drop one" in note for note in both.notes)


@pytest.mark.parametrize(
    ("columns", "unpenalized", "dropped"),
    [
        (["-a", "a", "2*a", "-3*a"], [], ["2*a", "-3*a"]),
        (["a", "b", "a-b", "a+b"], [], ["a+b"]),
        (["a+b", "b", "a"], [], []),
        (["a", "b", "-b", "a-b"], [], ["a-b"]),
        (["a", "b", "1-a-b"], [], []),
        (["b", "-b", "a"], ["b", "-b"], ["-b"]),
        (["b", "a", "a-b"], ["b"], ["a-b"]),
        (["-b", "b", "a"], ["b"], []),
    ],
)
def test_only_a_column_that_adds_nothing_under_the_constraint_is_dropped(
    columns, unpenalized, dropped
):
    X, y = tangled(*columns)
    found = select(X, y, lam=1e-7, collinear="drop", penalty_weights=dict.fromkeys(unpenalized, 0))
    assert found.feature_names == [name for name in columns if name not in dropped]
    every = np.column_stack([X, -X[unpenalized]])
    least = optimize.nnls(every - every.mean(axis=0), y - y.mean())[1]
    residual = y - found.intercept - X[found.feature_names] @ found.coef
    assert np.linalg.norm(residual) == pytest.approx(least)


def test_a_tie_that_dropping_cannot_mend_does_not_advise_it():
    X, y = tangled("a", "-b", "c", "a-b-c")
    with pytest.raises(bp.InputError, match="no single solution") as refusal:
        select(X, y + X["c"] / 2, lam=0.01, standardize=False, collinear="drop")
    assert "--collinear" not in str(refusal.value)
