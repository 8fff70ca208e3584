"""A holdback in the selectors, and the methods that follow it."""

import inspect
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from problems import simulate
from scipy import optimize, special, stats
from sklearn.linear_model import Lasso

import bayes_posi as bp
from bayes_posi._support.catalog import AFTER_SELECTION, SELECTORS
from bayes_posi.cli.main import main
from bayes_posi.core.selection import held_back_problem_of

X, Y = simulate(60, 6, seed=4)
HELD = bp.lasso(X, Y, lam=0.15, sigma=1.0, holdback=0.2)
OPTIONS = {
    "thresholded_lasso": {"threshold": 0.05},
    "cv_lasso": {"lams": [0.3, 0.1], "folds": 2},
    "elastic_net": {"lam": 0.3},
    "stepwise": {"steps": 2},
    "lar": {"steps": 2},
    "marginal_screening": {"k": 2},
}
RESPONSES = {
    "gaussian": Y,
    "logistic": np.random.default_rng(0).random(60) < special.expit(Y),
    "poisson": np.random.default_rng(0).poisson(np.exp(Y / 2)),
    "cox": np.column_stack([np.exp(-Y), np.arange(60) % 5 > 0]),
}


def lengths(result):
    return result.summary().eval("upper - lower").to_numpy()


def refusal(call):
    try:
        call()
    except bp.InputError as error:
        return str(error)
    return "none"


def lassos(columns, responses, lam):
    """Coordinate descent on all the responses at once."""
    gram, scores = columns.T @ columns, responses @ columns
    coef = np.zeros(scores.shape)
    for _ in range(30):
        for j, row in enumerate(gram):
            score = scores[:, j] - coef @ row + coef[:, j] * row[j]
            coef[:, j] = np.sign(score) * np.maximum(abs(score) - len(columns) * lam, 0) / row[j]
    return coef


def test_the_weight_is_the_chance_that_a_refit_with_new_noise_selects_the_same():
    columns, y = simulate(15, 4, seed=11, signal=0.6)
    options = {"lam": 0.25, "sigma": 1.0, "intercept": False, "standardize": False}
    selection = bp.lasso(columns, y, holdback=0.2, **options)
    assert 1 < len(selection.selected) < 4
    found, rng = bp.carved(selection).summary(), np.random.default_rng(0)
    normals = np.linalg.pinv(columns[:, selection.active_set])
    errors, places = np.linalg.norm(normals, axis=1), np.arange(-6, 6, 0.1) + 0.05

    def misses(k, gamma):
        """At each end, how many Monte Carlo errors the tail's mass is from 0.025."""
        t = np.repeat(places, 600)
        responses = y + t[:, None] * normals[k] / errors[k]
        responses += gamma * rng.standard_normal(responses.shape)
        t = t[(np.sign(lassos(columns, responses, 0.25)) == np.sign(selection.coef)).all(axis=1)]
        for end, side in (("lower", 1), ("upper", -1)):
            mean = (found[end].iloc[k] - selection.estimate[k]) / errors[k]
            weights, beyond = np.exp(-((t - mean) ** 2) / 2), (side * t > 0) - 0.025
            yield abs(weights @ beyond) / np.linalg.norm(weights * beyond)

    assert max(miss for k in range(len(errors)) for miss in misses(k, 0.5)) < 4
    weakest = np.argmin(np.abs(selection.coef[selection.active_set]) / errors)
    assert max(misses(weakest, 0.25)) > 6  # the control: noise of the wrong size


def test_on_a_line_the_weight_is_that_of_selecting_again():
    select = partial(bp.stepwise, X, steps=3, sigma=1.0)
    selection = select(Y, holdback=0.3, seed=2)
    found, gamma = bp.carved(selection).summary(), np.sqrt(0.3 / 0.7)
    centred = X - X.mean(axis=0)
    k = (lengths(bp.carved(selection)) / lengths(bp.naive(selection))).argmax()
    normal = np.linalg.pinv(centred[:, selection.active_set])[k]
    error, seen = np.linalg.norm(normal), selection.noisy_response
    unit = normal / error
    places = np.arange(-7, 7, 0.05) + 0.025
    same = [
        select(seen + (v - unit @ (seen - Y)) * unit).selected == selection.selected for v in places
    ]
    weight = stats.norm.pdf(places[:, None], places[same], gamma).sum(axis=1)

    def excess(mean, tail):
        heights = weight * stats.norm.pdf(places, mean)
        return heights[places > 0].sum() / heights.sum() - tail

    ends = [optimize.brentq(excess, -20, 20, tail) for tail in (0.025, 0.975)]
    ours = (found[["lower", "upper"]].iloc[k] - selection.estimate[k]) / error
    np.testing.assert_allclose(ours, ends, atol=0.06)
    assert np.ptp(ends) > 4.3  # the control: the naive interval would not pass


def test_split_is_least_squares_on_the_other_part():
    rest = Y - (HELD.noisy_response - Y) / 0.25
    fit = sm.OLS(rest, sm.add_constant(X[:, HELD.active_set])).fit()
    result = bp.split(HELD)
    np.testing.assert_allclose(result.summary()["estimate"], fit.params[1:])
    np.testing.assert_allclose(lengths(result), lengths(bp.naive(HELD)) / np.sqrt(0.2))
    z = fit.params[1:] @ np.linalg.solve(5 * fit.normalized_cov_params[1:, 1:], fit.params[1:])
    exact = result.region(shape="exact")
    assert exact.p_value() == pytest.approx(stats.chi2.sf(z, len(HELD.selected)))
    assert result.region(shape="ellipsoid").volume == pytest.approx(exact.volume, rel=0.1)


def test_the_noise_has_its_stated_size_and_the_selector_sees_only_that():
    rng = np.random.default_rng(0)
    y, columns, weights = 3 * rng.normal(size=4000), rng.normal(size=(4000, 2)), [1, 9] * 2000
    options = {"lam": 0.01, "sigma": 3.0, "standardize": False, "sample_weight": weights}
    selection = bp.lasso(columns, y, holdback=0.2, **options)
    noise = selection.noisy_response - y
    np.testing.assert_allclose(noise.reshape(-1, 2).std(axis=0), [1.5, 0.5], rtol=0.07)
    assert abs(np.corrcoef(noise, y)[0, 1]) < 0.07  # though both came from the seed 0
    peer = Lasso(0.01, tol=1e-12).fit(columns, selection.noisy_response, sample_weight=weights)
    np.testing.assert_allclose(selection.coef, peer.coef_, atol=1e-8)


@pytest.mark.parametrize("name", SELECTORS)
def test_every_selector_tunes_and_selects_on_the_noisy_response(name):
    select = partial(getattr(bp, name), X, seed=3, **OPTIONS.get(name, {}))
    held = select(Y, holdback=0.36, sigma=0.8)
    plain = select(held.noisy_response, sigma=1.0)
    np.testing.assert_allclose(held.coef, plain.coef, atol=1e-7)
    assert held.lam == pytest.approx(plain.lam)
    assert (held.sigma, held.settings["holdback"], held.settings["holdback_seed"]) == (0.8, 0.36, 3)
    fit = sm.OLS(Y, sm.add_constant(X[:, held.active_set])).fit()
    np.testing.assert_allclose(held.estimate, fit.params[1:])
    assert bp.split(held).guarantee == "exact"
    assert any("several seeds" in note for note in bp.split(held).notes)
    np.testing.assert_array_equal(select(Y, holdback=0).coef, select(Y).coef)


def test_adaptive_weights_see_the_same_noise_and_only_split_is_exact_after_tuning():
    first = bp.lasso(X, Y, holdback=0.2)
    weights = 1 / np.abs(np.linalg.lstsq(X, first.noisy_response)[0])
    second = bp.lasso(X, Y, holdback=0.2, penalty_weights=weights, lam="cvmin")
    np.testing.assert_array_equal(first.noisy_response, second.noisy_response)
    assert first.sigma == bp.lasso(X, Y).sigma
    tuned = bp.lasso(X, Y, holdback=0.2, sigma=1.0)
    found = [method(s).guarantee for s in (HELD, tuned, first) for method in (bp.carved, bp.split)]
    assert found == ["exact", "exact", "approximate", "exact", "approximate", "approximate"]
    assert bp.lasso(X, Y).noisy_response is None


@pytest.mark.parametrize("errors", [{}, {"errors": "robust"}, {"cluster": np.arange(60) // 2}])
@pytest.mark.parametrize("family", RESPONSES)
def test_the_noise_moves_the_estimate_as_recorded_in_every_model(family, errors):
    """With no penalty the selector's coefficients are the noisy estimate."""
    options = {"lam": 1e-7, "holdback": 1e-4, "family": family, **errors}
    normals = []
    for seed in range(12):
        selection = bp.lasso(X[:, :4] * [1, 100, 0.01, 1], RESPONSES[family], seed=seed, **options)
        problem, holdback = held_back_problem_of(selection)
        moved = np.linalg.solve(holdback.noise_root, selection.coef - selection.estimate)
        normals.append(np.linalg.solve(holdback.noise_root, problem.target.of(holdback.noise)))
        np.testing.assert_allclose(moved, normals[-1], atol=0.05)
    assert 0.001 < stats.chi2.cdf(np.sum(np.square(normals)), 48) < 0.999
    ratios = np.linalg.norm(holdback.noise_root, axis=1) / problem.standard_errors
    assert (np.abs(np.log(ratios / holdback.gamma)) < 0.7).all()


@pytest.mark.parametrize("family", RESPONSES)
def test_a_family_keeps_its_own_refit_and_carved_lies_between_naive_and_split(family):
    selection = bp.lasso(X, RESPONSES[family], family=family, lam=0.06, holdback=0.2)
    refit = bp.lasso(X[:, selection.active_set], RESPONSES[family], family=family, lam=1e-9)
    np.testing.assert_allclose(selection.estimate, refit.estimate, rtol=1e-6)
    naive, carved, split = (lengths(m(selection)) for m in (bp.naive, bp.carved, bp.split))
    assert (0.999 * naive < carved).all()
    assert (carved < split).all()
    empty = bp.lasso(X, RESPONSES[family], family=family, lam=50, holdback=0.2)
    assert bp.carved(empty).summary().empty
    assert bp.split(empty).summary().empty


def test_a_likelihood_loses_an_event_for_each_coefficient():
    options = {"family": "cox", "lam": 0.1, "penalty_weights": np.zeros(6), "holdback": 0.2}
    selection = bp.lasso(X, RESPONSES["cox"], **options)
    ratios = lengths(bp.carved(selection)) / lengths(bp.naive(selection))
    np.testing.assert_allclose(ratios, np.sqrt(48 / (48 - 6)), rtol=1e-4)


def test_too_few_clusters_are_refused_in_words():
    with pytest.raises(bp.InputError, match="cluster"):
        bp.lasso(
            X, RESPONSES["poisson"], family="poisson", lam=0.01, cluster=[0, 1] * 30, holdback=0.2
        )


def test_an_estimate_that_had_nothing_to_win_has_the_textbook_interval():
    selection = bp.lasso(X, Y, lam=0.1, penalty_weights=np.zeros(6), holdback=0.2)
    fit = sm.OLS(Y, sm.add_constant(X)).fit()
    found = bp.carved(selection).summary()
    np.testing.assert_allclose(found[["lower", "upper"]], fit.conf_int()[1:], atol=1e-5)
    np.testing.assert_allclose(found["p_value"], fit.pvalues[1:], rtol=1e-3)


def test_with_many_features_sigma_comes_from_the_sparser_cross_validated_fit():
    columns, y = simulate(40, 30, seed=2)
    sparse = bp.lasso(columns, y, lam="cv1se")
    residual = y - sparse.intercept - columns @ sparse.coef
    wanted = np.linalg.norm(residual) / np.sqrt(39 - len(sparse.selected))
    assert bp.lasso(columns, y, lam=0.3, holdback=0.2).sigma == pytest.approx(wanted)
    assert wanted > sparse.sigma


def test_a_t_quantile_far_past_the_normal_range():
    selection = bp.lasso(X[:3, :1], Y[:3], lam=0.1, penalty_weights=[0], holdback=0.2)
    np.testing.assert_allclose(
        *(lengths(method(selection, alpha=0.001)) for method in (bp.carved, bp.naive)), rtol=1e-3
    )


@pytest.mark.parametrize("holdback", [1e-9, 1e-300])
def test_a_vanishing_holdback_gives_the_polyhedral_intervals(holdback):
    for select, given in (
        (partial(bp.lasso, lam=0.15), "signs"),
        (partial(bp.stepwise, steps=4), "active_set"),
    ):
        ours = bp.carved(select(X, Y, sigma=1.0, holdback=holdback))
        theirs = bp.polyhedral(select(X, Y, sigma=1.0), given=given)
        pd.testing.assert_frame_equal(ours.summary(), theirs.summary(), rtol=0.02, atol=1e-3)


def test_contrasts_units_and_summaries():
    base, size = bp.carved(HELD).summary(), len(HELD.selected)
    doubled = bp.carved(HELD, contrast=-2 * np.eye(size)).summary()
    np.testing.assert_allclose(doubled["lower"], -2 * base["upper"], atol=1e-4)
    units = 10.0 ** np.arange(-9, 9, 3)
    scaled = bp.lasso(X * units, 1e4 * Y + 7, lam=1500, sigma=1e4, holdback=0.2)
    found = bp.carved(scaled).summary()["lower"] * units[HELD.active_set] / 1e4
    np.testing.assert_allclose(found, base["lower"], atol=1e-6)
    x, y = X - X.mean(axis=0), Y - Y.mean()
    summed = bp.lasso_from_summaries(x.T @ x, y @ x, 60, y @ y, lam=0.15, holdback=0.2)
    assert (summed.sigma, summed.noisy_response) == (pytest.approx(bp.lasso(X, Y).sigma), None)
    np.testing.assert_allclose(lengths(bp.split(summed)), lengths(bp.naive(summed)) * 5**0.5)


def test_a_function_of_your_own_is_given_the_noisy_response():
    def best(y):
        return np.argsort(-np.abs(stats.zscore(X).T @ y))[:2]

    own = bp.select(X, Y, best, sigma=1.0, holdback=0.2)
    ours = bp.marginal_screening(X, Y, k=2, sigma=1.0, holdback=0.2)
    pd.testing.assert_frame_equal(bp.carved(own).summary(), bp.carved(ours).summary(), atol=1e-4)
    with pytest.raises(bp.InputError, match="must be a function"):
        bp.select(X, Y, bp.BlackBox(best, Y), holdback=0.2)


@pytest.mark.parametrize("holdback", [-0.1, 1, 1.5, 20, np.nan, "0.2", True, None, [0.2]])
@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_a_holdback_out_of_range_is_an_error(holdback, family):
    with pytest.raises(bp.InputError, match="holdback must be"):
        bp.lasso(X, RESPONSES[family], family=family, lam=0.1, holdback=holdback)


def test_every_other_use_of_the_selection_is_refused_with_the_right_call():
    served = {"carved", "split", "naive", "check_coverage"}
    served |= {"posterior", "selective_mle", "SelectiveLikelihood"}
    calls = {"event": HELD.event, "conditioned_on": partial(HELD.conditioned_on, None)}
    given = {"predicate": lambda *_: True, "features": ["x0"]}
    for name in set(bp.__all__) - served - {"__version__"}:
        function = getattr(bp, name)
        if isinstance(function, type) and issubclass(function, Exception | Warning):
            continue
        first, *rest = [*inspect.signature(function).parameters.values(), None]
        if first is not None and first.name == "selection":
            needed = [p for p in rest[:-1] if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
            calls[name] = partial(
                function, HELD, *(given.get(p.name, np.zeros(60)) for p in needed)
            )
    assert set(AFTER_SELECTION) - served < set(calls)
    refusals = {name: refusal(call) for name, call in calls.items()}
    assert not {k: v for k, v in refusals.items() if "carved or bayes_posi.split" not in v}
    for method in (bp.carved, bp.split):
        with pytest.raises(bp.InputError, match=r"holdback=0\.2.*polyhedral"):
            method(bp.lasso(X, Y, lam=0.15))


def test_intervals_and_regions_cover_the_winners_of_a_rare_selection():
    """With no effects, the naive intervals are the control."""
    rng, seen = np.random.default_rng(0), []
    columns = np.linalg.qr(rng.standard_normal((41, 40)))[0]
    options = {"lam": 2.7 / 41, "sigma": 1, "intercept": False, "standardize": False}
    while len(seen) < 60:
        y, seed = rng.standard_normal(41), int(rng.integers(2**31))
        selection = bp.lasso(columns, y, holdback=0.2, seed=seed, **options)
        if size := len(selection.selected):
            results = [method(selection) for method in (bp.naive, bp.split, bp.carved)]
            inside = results[2].region(shape="ellipsoid").contains(np.zeros(size))
            seen.append([*(result.summary()["p_value"].iloc[0] for result in results), inside])
    naive, split, carved, inside = np.transpose(seen)
    assert stats.kstest(naive, "uniform").pvalue < 1e-10
    assert min(stats.kstest(p, "uniform").pvalue for p in (split, carved)) > 0.001
    assert stats.binom.cdf(inside.sum(), 60, 0.95) > 0.001


@pytest.mark.parametrize("method", [bp.carved, bp.split])
def test_saving_the_report_and_a_comparison(method, tmp_path):
    result = method(bp.stepwise(X, Y, steps=3, holdback=0.2, seed=7))
    result.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert (repr(loaded), loaded.settings) == (repr(result), result.settings)
    assert loaded.region(shape="ellipsoid").volume == result.region(shape="ellipsoid").volume
    loaded.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "held back 20% of the information" in page
    assert "with seed 7" in page
    assert "The joint region for" in page
    assert "Guarantee: approximate" in repr(bp.compare(loaded, bp.naive(HELD)))
    if method is bp.split:
        assert loaded.group_test() == result.group_test()
    else:
        with pytest.raises(bp.InputError, match="comes from split"):
            loaded.region(shape="exact")


def test_the_command_line_runs_carved(tmp_path, capsys):
    frame = pd.DataFrame(X).add_prefix("x").assign(y=Y)
    frame.to_csv(tmp_path / "data.csv", index=False)
    flags = ["infer", str(tmp_path / "data.csv"), "--response", "y", "--lam", "0.15"]
    assert main([*flags, "--sigma", "1", "--holdback", "0.2", "--format", "csv"]) == 0
    lower = [float(line.split(",")[2]) for line in capsys.readouterr().out.splitlines()[1:]]
    np.testing.assert_allclose(lower, bp.carved(HELD).summary()["lower"], rtol=1e-6)
    for bad in (["--holdback", "20"], ["--method", "carved"]):
        assert main([*flags, *bad]) == 2
        assert "holdback" in capsys.readouterr().err


def test_studies_give_each_data_set_its_own_noise_and_the_methods_that_suit():
    seeds = []

    def select(X, y, seed, holdback=0.0):
        seeds.append(seed)
        return bp.lasso(X, y, lam=0.2, sigma=1, holdback=holdback, seed=seed)

    run = {"replications": 3, "workers": 1}
    found = bp.study(n=30, p=5, selector=select, holdback=0.2, **run)
    assert set(found.runs["method"]) == {"naive", "carved", "split"}
    assert len(set(seeds)) == 3
    check = bp.check_coverage(HELD, **run)
    assert set(check.holds) == {"naive", "carved", "split"}
    assert not check.runs["failed"].any()
    assert not found.runs["failed"].any()
