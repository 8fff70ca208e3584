import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats
from sklearn.metrics import d2_log_loss_score
from sklearn.model_selection import cross_val_score

import bayes_posi as bp


def _table(seed, n):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.uniform(20, 70, n), "dose": rng.lognormal(0, 0.5, n)})
    table["site"], table["w"] = rng.choice(list("abc"), n), rng.uniform(0.5, 3, n)
    eta = (table.age - 45) / 25 + 0.7 * (table.site == "c")
    table["gaussian"] = eta + rng.standard_normal(n) * table.dose
    table["logistic"] = 1 * (rng.logistic(size=n) < eta)
    table["poisson"], table["log_w"] = rng.poisson(np.exp(eta) * table.w), np.log(table.w)
    return table.assign(time=rng.exponential(np.exp(-eta)), event=1)


OLD, NEW = _table(0, 200), _table(1, 7).set_axis(list("tuvwxyz"))
TERMS = "site * age + bs(dose, df=3, lower_bound=0, upper_bound=20)"
FAMILIES = {
    "gaussian": (sm.families.Gaussian(), {"sample_weight": "w"}, {"var_weights": OLD.w}, {}),
    "logistic": (sm.families.Binomial(), {}, {}, {}),
    "poisson": (
        sm.families.Poisson(),
        {"offset": "log_w"},
        {"offset": OLD.log_w},
        {"offset": NEW.log_w},
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_naive_predictions_are_those_of_statsmodels(family):
    law, ours, theirs, new = FAMILIES[family]
    result = bp.infer(f"{family} ~ {TERMS}", OLD, family=family, lam=1e-8, method="naive", **ours)
    peer = smf.glm(f"{family} ~ {TERMS}", OLD, family=law, **theirs)
    peer = peer.fit(tol=1e-12, use_t=family == "gaussian").get_prediction(NEW, **new)
    expected = peer.summary_frame()[["mean", "mean_ci_lower", "mean_ci_upper"]]
    np.testing.assert_allclose(result.predict(NEW), expected, rtol=1e-6)
    np.testing.assert_allclose(result.selection.predict(NEW), expected["mean"], rtol=1e-6)
    assert result.predict(NEW).index.equals(NEW.index)


def test_robust_errors_include_the_level():
    options = {"lam": 1e-8, "errors": "robust", "sample_weight": "w", "method": "naive"}
    found = bp.infer("gaussian ~ age + dose", OLD, **options).predict(NEW)
    peer = smf.wls("gaussian ~ age + dose", OLD, weights=OLD.w).fit(cov_type="HC3")
    ratios = (found.upper - found.lower) / (2 * 1.96 * peer.get_prediction(NEW).se_mean)
    assert ratios.between(1, 1.2).all()  # t's quantile is a little larger


def test_cox_gives_the_hazard_relative_to_the_mean_row():
    fit = bp.lasso("Surv(time, event) ~ age + dose", OLD, family="cox", lam=1e-8)
    columns = ["age", "dose"]
    peer = sm.PHReg(OLD.time, OLD[columns]).fit().params
    np.testing.assert_allclose(
        fit.predict(NEW), np.exp((NEW[columns] - OLD[columns].mean()) @ peer)
    )


def test_exact_ends_are_those_of_a_normal_cut_where_a_refit_of_the_lasso_changes():
    X, y = OLD[["age", "dose", "w"]].to_numpy(), OLD.gaussian.to_numpy()
    fit, row = bp.lasso(X, y, lam=0.45, sigma=1), np.array([60.0, 1.0, 1.0])
    found = bp.polyhedral(fit, given="signs").predict([row]).iloc[0]
    normal = np.r_[1, row[fit.active_set]] @ np.linalg.pinv(sm.add_constant(X[:, fit.active_set]))
    error = np.linalg.norm(normal)

    def is_same(t):
        return bp.lasso(X, y + t * normal / error, lam=0.45, sigma=1).selected == fit.selected

    edge = optimize.bisect(lambda t: is_same(t) - 0.5, -6, 0, xtol=1e-7)
    assert edge > -3  # so the selection matters, and the naive ends would fail
    for end, share in ((found.lower, 0.025), (found.upper, 0.975)):
        z = (found.estimate - end) / error
        assert stats.norm.sf(z) / stats.norm.sf(z + edge) == pytest.approx(share, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"holdback": 0.2}])
def test_far_from_the_selections_edge_draws_give_the_naive_ends(options):
    result = bp.infer("gaussian ~ age", OLD, lam=0.01, **options)
    found, plain = result.predict(NEW), bp.naive(result.selection).predict(NEW)
    gaps = (found - plain).div(plain.upper - plain.lower, axis=0)
    assert gaps.abs().max(axis=None) < 0.1


def test_with_nothing_selected_it_is_the_mean_with_its_t_interval():
    found = bp.infer(OLD[["age"]], OLD.gaussian, lam=100, sigma=2).predict(NEW).iloc[0]
    reach = stats.norm.isf(0.025) * 2 / 200**0.5
    np.testing.assert_allclose(found, OLD.gaussian.mean() + np.array([0, -reach, reach]))


def test_new_rows_are_coded_and_filled_as_the_old_were():
    gappy = OLD.assign(site=OLD.site.mask(OLD.index % 9 == 0), age=OLD.age.mask(OLD.index % 7 == 0))
    for X, y in (
        ("gaussian ~ ns(age, df=3) + site", gappy),
        (gappy[["site", "age"]], OLD.gaussian),
    ):
        fit = bp.lasso(X, y, missing="impute", lam=1e-6)
        whole = fit.predict(gappy)
        assert whole.mean() == pytest.approx(OLD.gaussian.mean())
        for k in (0, 7, 9, 10):
            assert fit.predict(gappy.iloc[[k], ::-1]) == pytest.approx(whole[k])
        assert fit.predict(gappy.iloc[10]) == pytest.approx(whole[10])


@pytest.mark.parametrize(
    ("terms", "change", "message"),
    [
        ("site + age", {"site": "d"}, r"'site' has the level\(s\) 'd'"),
        ("site:age", {"site": "d"}, r"'site' has the level\(s\) 'd'"),
        ("C(event + logistic):age", {"event": 5}, r"has the level\(s\) '[56]'"),
        ("site + age", {"age": np.nan}, "lack a value of 'age'"),
        ("site + age", {"age": "old"}, "held numbers in the fit"),
        ("I(age - np.mean(age))", {}, "depends on the other rows"),
        ("I(poisson - np.min(poisson))", {}, "depends on the other rows"),
    ],
)
def test_rows_that_cannot_be_coded_are_refused(terms, change, message):
    with pytest.raises(bp.InputError, match=message):
        bp.lasso(f"gaussian ~ {terms}", OLD, lam=1e-6).predict(NEW.assign(**change))


def test_a_level_whose_rows_were_all_dropped_is_unseen():
    gappy = OLD.assign(gaussian=OLD.gaussian.mask(OLD.site == "c"))
    with pytest.raises(bp.InputError, match="level"):
        bp.lasso("gaussian ~ site:age", gappy, missing="drop", lam=0.01).predict(
            NEW.assign(site="c")
        )


def test_an_offset_that_was_made_from_a_column_is_not_taken_for_that_column():
    fit = bp.lasso(
        "poisson ~ age", OLD, family="poisson", offset=np.log(OLD.w), sample_weight="w", lam=0.01
    )
    np.testing.assert_allclose(fit.predict(NEW) * NEW.w, fit.predict(NEW, offset=np.log(NEW.w)))
    with pytest.raises(bp.InputError, match="different pandas indexes"):
        fit.predict(NEW, offset=NEW.log_w[::-1])


def test_results_that_cannot_predict_say_why(tmp_path):
    result = bp.infer("gaussian ~ age + dose", OLD, method="polyhedral", lam=0.01)
    result.save(tmp_path / "fit.nc")
    for unable, message in (
        (bp.load(tmp_path / "fit.nc"), "A loaded result"),
        (bp.infer("gaussian ~ age + dose", OLD, treatment="age"), "selects no model"),
        (bp.polyhedral(result.selection, given="inclusion"), "own coefficients"),
        (bp.naive(bp.winners([1.0, 2.0], se=1)), "no regression coefficients"),
    ):
        with pytest.raises(bp.InputError, match=message):
            unable.predict(NEW)
    with pytest.raises(bp.InputError, match="one column named 'dose'"):
        result.predict(NEW[["age"]])


def test_the_estimator_takes_a_family():
    X, y = OLD[["age", "dose"]], OLD.logistic.map({0: "no", 1: "yes"})
    model = bp.SelectiveLasso(0.01, family="logistic").fit(X[::-1], y[::-1])
    assert model.score(X, y) == pytest.approx(d2_log_loss_score(y, model.predict(X)))
    assert model.infer("naive").settings["ratio"] == "odds ratio"
    cox = bp.SelectiveLasso(0.01, family="cox")
    assert cross_val_score(cox, X, OLD[["time", "event"]], cv=2).min() > 0
