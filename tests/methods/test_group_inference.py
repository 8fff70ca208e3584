"""Inference after the group lasso, against rejection sampling and quadrature."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from problems import outcome, trial
from scipy import stats

import bayes_posi as bp
from bayes_posi.cli.main import main
from bayes_posi.core.selection import problem_of
from bayes_posi.kernels.group_kernel import GroupKernel
from bayes_posi.kernels.sphere_moves import von_mises_fisher
from bayes_posi.methods.calibrated import least_plausible
from bayes_posi.studies.own_design import scenario_like

GROUPS = np.array([0, 0, 0, 1, 1, 1, 2, 3, 3, 4])
LAM = 0.17


@cache
def tangled():
    """Two selected groups that are much alike, a selected single feature, and close rivals."""
    rng = np.random.default_rng(3)
    X = rng.standard_normal((16, 10))
    X[:, 3:6] = X[:, :3] + 0.7 * X[:, 3:6]
    X[:, 7:] += 0.8 * X[:, [0, 4, 6]]
    X -= X.mean(axis=0)
    fits = ((y, bp.group_lasso(X, y, GROUPS, lam=LAM, sigma=1)) for y in rng.normal(size=(300, 16)))
    return X, *next(pair for pair in fits if pair[1].active_set.tolist() == list(range(7)))


def lasso_coefficients(X, responses, sweeps=25):
    """By block coordinate descent, on an orthonormal basis of each group."""
    blocks = [np.flatnonzero(group == GROUPS) for group in range(5)]
    basis = np.hstack([np.linalg.qr(X[:, rows])[0] for rows in blocks])
    gram, scores = basis.T @ basis, basis.T @ responses.T
    coef = np.zeros(scores.shape)
    for rows in blocks * sweeps:
        free = scores[rows] - gram[rows] @ coef + coef[rows]
        bound = LAM * (len(X) * len(rows)) ** 0.5
        coef[rows] = free * np.maximum(1 - bound / np.linalg.norm(free, axis=0), 0)
    return coef.T


@cache
def rejection_sample(errors):
    """Under robust errors only the estimate moves, with the sandwich covariance."""
    X, y, _ = tangled()
    fit = bp.group_lasso(X, y, GROUPS, lam=LAM, sigma=1, errors=errors)
    rng, mean = np.random.default_rng(0), 0.3 * fit.estimate
    if errors == "constant":
        responses = X[:, :7] @ mean + rng.standard_normal((40_000, 16))
    else:
        noise = rng.standard_normal((40_000, 7)) @ problem_of(fit).root.T
        responses = y + (mean + noise - fit.estimate) @ X[:, :7].T
    coef = lasso_coefficients(X, responses)
    same = ((coef != 0) == (GROUPS < 3)).all(axis=1)
    sign = coef[same, 6] * lasso_coefficients(X, y[None])[0, 6] > 0
    return fit, mean, responses[same] @ np.linalg.pinv(X[:, :7]).T, sign


def agreement(errors, given, warmup=40):
    """A p-value for one law, from the last draw of each chain."""
    fit, mean, kept, sign = rejection_sample(errors)
    result = bp.plug_in(fit, mean, given=given, plugins=512, draws=2, warmup=warmup)
    assert result.settings["kernel"] == "group"
    drawn = np.asarray(result.idata["posterior"]["nu_star"]).reshape(-1, 7)

    def views(estimates):
        fitted = estimates[:, None] * tangled()[0][:, :7]
        parts = fitted[..., :3].sum(-1), fitted[..., 3:6].sum(-1), fitted.sum(-1)
        return np.column_stack([estimates, *np.linalg.norm(parts, axis=2)])

    kept = kept[sign] if given == "signs" else kept
    return 10 * stats.ks_2samp(views(drawn), views(kept), method="asymp").pvalue.min()


@pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
@pytest.mark.parametrize("errors", ["constant", "robust"])
def test_the_sampler_matches_rejection_sampling(errors):
    assert agreement(errors, "signs") > 1e-3


@pytest.mark.slow
def test_a_run_lengthens_until_a_slow_sign_has_settled():
    assert agreement("constant", "active_set", None) > 1e-3


def test_a_run_that_is_too_short_says_so():
    with pytest.warns(bp.ConvergenceWarning, match="x6"):
        agreement("constant", "active_set", 8)


@pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
def test_that_comparison_rejects_a_kernel_without_the_true_jacobian(monkeypatch):
    monkeypatch.setattr(GroupKernel, "_correction", lambda _, lengths, u: 0 * lengths[0])
    assert agreement("constant", "signs") < 1e-3


@pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
def test_every_draw_selects_the_same_groups(monkeypatch):
    X, y, _ = tangled()
    fit = bp.group_lasso(X, y, GROUPS, lam=LAM, sigma=1, errors="robust")

    def share_that_do():
        drawn = np.asarray(bp.randomized(fit, plugins=128, warmup=4).idata["posterior"]["nu_star"])
        coef = lasso_coefficients(X, y + (drawn.reshape(-1, 7) - fit.estimate) @ X[:, :7].T, 300)
        return ((coef != 0) == (GROUPS < 3)).all(axis=1).mean()

    assert share_that_do() == 1
    monkeypatch.setattr(GroupKernel, "_stay_out", lambda _, rivals: rivals[0] < np.inf)
    assert share_that_do() < 0.99


@pytest.mark.parametrize("strength", [0.01, 3.0, 1e9])
@pytest.mark.parametrize("size", [2, 9])
def test_unit_vectors_follow_scipys_law(size, strength):
    rng, axis = np.random.default_rng(0), np.full(size, size**-0.5)
    ours = von_mises_fisher(np.tile(strength * axis[:, None], 4000), rng)
    theirs = stats.vonmises_fisher(axis, strength).rvs(4000, rng)
    distances = (np.linalg.norm(draws - axis, axis=1) for draws in (ours.T, theirs))
    assert stats.ks_2samp(*distances).pvalue > 1e-3


def test_the_group_test_matches_quadrature_over_refits():
    X, y, fit = tangled()
    others = X[:, 3:7]
    basis = np.linalg.qr(X[:, :3] - others @ np.linalg.lstsq(others, X[:, :3])[0])[0]
    length, grid = np.linalg.norm(y @ basis), np.linspace(0, 8, 8000)
    responses = y + np.outer(grid / length - 1, basis @ (y @ basis))
    same = ((lasso_coefficients(X, responses) != 0) == (GROUPS < 3)).all(axis=1)
    density = same * stats.chi.pdf(grid, 3)
    test = bp.polyhedral(fit).group_test("0")
    assert test.statistic == pytest.approx(length)
    assert test.p_value == pytest.approx(density[grid > length].sum() / density.sum(), abs=3e-3)
    assert abs(test.p_value - stats.chi.sf(length, 3)) > 0.02


def test_null_p_values_are_uniform_where_plain_ones_are_not():
    rng, found = np.random.default_rng(0), []
    X = rng.standard_normal((30, 24)) + 0.5 * rng.standard_normal((30, 1))
    while len(found) < 50:
        fit = bp.group_lasso(X, rng.standard_normal(30), 3, lam=0.25, sigma=1)
        if fit.selected:
            found.append(bp.naive(fit).group_test(fit.selected[:3]))
    lengths, p_values = np.transpose(found)
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3
    assert stats.kstest(stats.chi.sf(lengths, 3), "uniform").pvalue < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("given", ["active_set", "signs"])
def test_the_event_passes_its_checks(given):
    def select(X, y):
        return bp.group_lasso(X, y, [0, 1, 0, 2, 2], lam=0.2, sigma=1)

    assert bp.check_event(select, given=given).passed


def lone_winner(length):
    """The first of 30 orthonormal groups, whose chi statistic has passed a threshold of 5.5."""
    X = np.linalg.qr(np.random.default_rng(0).standard_normal((130, 120)))[0] * 130**0.5
    y = X[:, :4] @ [0.9, 0.3, -0.3, 0.1] * length / 130**0.5
    options = {"sigma": 1, "intercept": False, "standardize": False}
    return bp.group_lasso(X, y, 4, lam=5.5 / 2 / 130**0.5, **options)


def test_calibrated_doubts_a_group_that_barely_passed_a_high_threshold():
    lucky, clear = lone_winner(5.7), lone_winner(10)
    weak, values = least_plausible(problem_of(lucky), 0.05)
    assert weak.all()
    assert not values.any()
    assert bp.calibrated(lucky).region("0").contains(np.zeros(4))
    assert not bp.naive(lucky).summary().eval("lower < 0 < upper").iloc[0]
    assert not least_plausible(problem_of(clear), 0.05)[0].any()
    assert not bp.calibrated(clear).region("0").contains(np.zeros(4))


@pytest.mark.parametrize("groups", [4, 1])
def test_a_tuned_penalty_is_not_taken_to_explain_the_strongest_group(groups):
    """Under a plug-in mean of 0, its draws lie past the Bonferroni cutoff, and not just lam's."""
    X = np.linalg.qr(np.random.default_rng(0).standard_normal((130, 120)))[0] * 130**0.5
    cutoff = stats.chi.isf(0.05 * groups / 120, groups)
    y = X[:, 0] * (cutoff + 0.2) / 130**0.5
    options = {"sigma": 1, "intercept": False, "standardize": False}
    given = bp.group_lasso(X, y, groups, lam=(130 * groups) ** -0.5 * 2.5, **options)
    for fit, threshold in ((given, 2.5), (replace(given, lam_rule="cv1se"), cutoff)):
        drawn = np.asarray(bp.calibrated(fit).idata["posterior"]["nu_star"])
        assert np.linalg.norm(drawn, axis=-1).min() * 130**0.5 == pytest.approx(threshold, abs=0.02)


def test_calibrated_drops_each_group_whole():
    plug_ins = np.asarray(
        bp.calibrated(tangled()[2]).idata["constant_data"]["plug_in_coefficients"]
    )
    for rows in (slice(0, 3), slice(3, 6)):
        assert set((plug_ins[:, rows] ** 2 < 1e-24).sum(axis=1)) == {0, 3}


@pytest.mark.parametrize("family", ["logistic", "cox"])
def test_far_from_every_constraint_another_family_has_the_textbooks_law(family):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, 4)) * [1, 50, 0.1, 1]
    y, clusters = outcome(family, X, rng), np.arange(1500) // 3
    fit = bp.group_lasso(X, y, [0, 1, 1, 0], lam=0.003, family=family, cluster=clusters)
    naive, ends = bp.naive(fit).summary(), ["lower", "upper"]
    drawn = bp.plug_in(fit).summary()
    assert (abs(drawn[ends] - naive[ends]) < 4 * drawn.filter(like="mcse").to_numpy()).all(
        axis=None
    )
    test = bp.polyhedral(fit).group_test("1")
    assert test.p_value < 1e-6


def test_with_only_unpenalized_features_nothing_is_adjusted():
    X, y = trial()
    fit = bp.group_lasso(X, y, lam=5, sigma=1, penalty_weights={"site": 0})
    drawn, naive = bp.plug_in(fit), bp.naive(fit).summary()
    assert (
        abs(drawn.summary()["lower"] - naive["lower"]) < 4 * drawn.summary()["mcse_lower"]
    ).all()
    test = drawn.group_test("site")
    assert test.p_value == pytest.approx(stats.chi.sf(test.statistic, 3), rel=1e-2)


def test_split_tests_a_group_on_what_was_held_back():
    X, y = trial()
    fit = bp.group_lasso(X, y, lam=0.25, sigma=1, holdback=0.3)
    unseen = y - (fit.noisy_response - y) * 0.7 / 0.3
    coded = pd.get_dummies(X, drop_first=True, dtype=float, prefix_sep="[").assign(one=1.0)
    kept = [name.removesuffix("]") for name in fit.selected] + ["one"]
    large, small = (
        np.linalg.lstsq(coded[names], unseen)[1].item()
        for names in (kept, [name for name in kept if not name.startswith("arm")])
    )
    test = bp.split(fit).group_test("arm")
    assert test.p_value == pytest.approx(stats.chi2.sf(0.3 * (small - large), 2), rel=1e-6)


def test_groups_survive_storage_and_reach_the_report(tmp_path):
    X, y = trial()
    result = bp.calibrated(bp.group_lasso(X, y, {"<lipids>": ["ldl", "hdl"]}, lam=0.15))
    result.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert str(loaded) == str(result)
    assert loaded.group_test(["hdl", "ldl"]) == result.group_test("<lipids>")
    assert loaded.region("<lipids>").names == ["ldl", "hdl"]
    exact = result.region("<lipids>", shape="exact")
    assert exact.p_value() == pytest.approx(loaded.group_test("<lipids>").p_value)
    with pytest.raises(bp.InputError, match="whole groups"):
        loaded.group_test("ldl")
    loaded.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert all(text in page for text in ("&lt;lipids&gt;", "Yuan, M.", "Yang, F."))


def test_the_command_line_groups_categories_and_runs_calibrated(tmp_path, capsys):
    X, y = trial()
    X.assign(y=y).to_csv(tmp_path / "trial.csv", index=False)
    flags = ["--response", "y", "--select", "group_lasso", "--lam", "0.2", "--format", "json"]
    assert main(["infer", str(tmp_path / "trial.csv"), *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["method"] == "calibrated"
    expected = bp.polyhedral(bp.group_lasso(X, y, lam=0.2), given="signs").group_test("arm")
    assert printed["settings"]["group_tests"]["arm"] == pytest.approx(expected._asdict())


def test_studies_keep_the_groups_though_they_drop_the_names():
    X, y = trial()
    options = {"groups": {"lipids": ["ldl", "hdl"]}, "penalty_weights": {"lipids": 0.5}}
    fit = bp.group_lasso(X, y, lam=0.2, sigma=1, **options)
    named = bp.Scenario(design=X, selector="group_lasso", lam=0.2, options=options)
    for scenario in (named, scenario_like(fit, "normal", False)):
        again = scenario._select(scenario.design, y.to_numpy(), 0)
        assert again.coef == pytest.approx(fit.coef)
    design = {"n": 40, "p": 6, "sparsity": 2, "signal": 2.0, "options": {"groups": 3}}
    run = {"methods": "polyhedral", "regions": "groups:box", "replications": 2, "workers": 1}
    found = bp.study(selector="group_lasso", lam=0.5, **design, **run)
    assert found.regions[["scope", "true", "rejects"]].values.tolist() == [["groups", 1, 1]] * 2
