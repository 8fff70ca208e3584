"""This project's own intervals, and the exact joint region."""

import numpy as np
import pytest
from problems import simulate
from scipy import stats

import bayes_posi as bp


@pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
def test_calibrated_covers_where_randomized_and_naive_do_not():
    few = {"plugins": 512, "given": "signs", "warmup": 10}
    methods = {"calibrated": few | {"regions": "all:l2"}, "randomized": few, "naive": {}}
    found = bp.study(
        design="equicorrelated", lam=0.14, methods=methods, replications=120, workers=1
    )
    table = found.summary().set_index(["method", "metric"])
    highest = table["value"] + 3 * table["se"]
    assert (
        highest["calibrated"][["coverage_true", "coverage_false", "all_l2_coverage"]] > 0.95
    ).all()
    assert highest["randomized", "coverage_true"] < 0.95
    assert highest["naive", "coverage"] < 0.95
    assert (
        table["value"]["calibrated", "median_length"]
        < 1.5 * table["value"]["naive", "median_length"]
    )


def test_calibrated_holds_the_naive_interval_and_its_p_values_agree(tmp_path):
    selection = bp.lasso(*simulate(100, 200, seed=1), lam=0.17, sigma=1)
    result = bp.calibrated(selection)
    table, naive = result.summary(), bp.naive(selection).summary()
    assert (table["lower"] <= naive["lower"]).all()
    assert (table["upper"] >= naive["upper"]).all()
    assert ((table["lower"] * table["upper"] > 0) == (table["p_value"] < 0.05)).all()
    assert result.diagnose().passed
    result.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.region().radius == result.region().radius
    assert loaded.region(shape="exact").p_value() == result.region(shape="exact").p_value()


@pytest.mark.parametrize(("n", "p", "given"), [(30, 10, "signs"), (15, 25, "active_set")])
@pytest.mark.slow
def test_the_exact_regions_p_value_is_uniform_at_the_truth(n, p, given):
    X, rng, found = simulate(n, p)[0], np.random.default_rng(0), []
    mean = 0.4 * X[:, 0]
    while len(found) < 250:
        selection = bp.lasso(X, mean + rng.normal(size=n), lam=1.3 / np.sqrt(n), sigma=1)
        if len(selection.selected) < 2:
            continue
        columns = X[:, selection.active_set] - X[:, selection.active_set].mean(axis=0)
        truth = np.linalg.lstsq(columns, mean)[0]
        # The cheapest result that conditions in each way.
        result = bp.polyhedral(selection, given=given) if given == "signs" else bp.naive(selection)
        ignoring = stats.chi2.sf(np.sum((columns @ (selection.estimate - truth)) ** 2), len(truth))
        pair = result.region(selection.selected[-2:], shape="exact")
        found.append(
            [pair.p_value(truth[-2:]), result.region(shape="exact").p_value(truth), ignoring]
        )
    pairs, everything, ignoring = stats.kstest(found, stats.uniform.cdf).pvalue
    assert min(pairs, everything) > 1e-4 > ignoring


def test_far_from_the_boundary_the_exact_region_is_the_textbook_ellipsoid():
    X, _ = simulate(40, 3)
    selection = bp.lasso(X, X @ [30, -40, 50], lam=0.01, sigma=2)
    region, gram = bp.polyhedral(selection).region(shape="exact"), 40 * np.cov(X.T, ddof=0)
    radius = 2 * np.sqrt(stats.chi2.ppf(0.95, 3))
    assert region.volume == pytest.approx(4 / 3 * np.pi * radius**3 / np.linalg.det(gram) ** 0.5)
    assert region.diameter == pytest.approx(
        2 * radius / np.linalg.eigvalsh(gram)[0] ** 0.5, rel=0.01
    )
    assert region.p_value(region.center) == pytest.approx(1)
    region.plot().figure.canvas.draw()


def test_the_exact_contour_is_where_the_p_value_is_alpha():
    selection = bp.lasso(*simulate(40, 10, seed=1), lam=0.1, sigma=1)
    region = bp.polyhedral(selection, alpha=0.1, given="signs").region(
        selection.selected[-2:], shape="exact"
    )
    outline = region.plot().patches[0].get_path().vertices
    np.testing.assert_allclose(region.p_value(outline), 0.1, rtol=1e-5)
    assert region.contains(region.center + 0.99 * (outline - region.center)).all()
    assert not region.contains(region.center + 1.01 * (outline - region.center)).any()
    x, y = outline.T
    assert region.volume == pytest.approx(abs(x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2, rel=0.01)
    with pytest.raises(bp.InputError, match="cannot give shape"):
        bp.stable(selection).region(shape="exact")


def rare_selections(effect, cut, count):
    """Orthogonal features, so that the lucky responses can be drawn directly, however rare."""
    X = np.linalg.qr(simulate(120, 100)[0])[0]
    scores = stats.truncnorm(cut - effect, np.inf, effect).ppf((np.arange(count) + 0.5) / count)
    for score in scores:
        yield bp.lasso(
            X, score * X[:, 0], lam=cut / 120, sigma=1, intercept=False, standardize=False
        )


@pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
@pytest.mark.parametrize(("effect", "cut"), [(0, 3.9), (2, 4.5), (5, 9)])
def test_calibrated_survives_the_winners_curse(effect, cut):
    covered = []
    for seed, selection in enumerate(rare_selections(effect, cut, 40)):
        result = bp.calibrated(selection, plugins=512, warmup=2, seed=seed)
        ends = [found.summary().iloc[0] for found in (result, bp.naive(selection))]
        holds = [end["lower"] <= effect <= end["upper"] for end in ends]
        covered.append([*holds, result.region().contains([effect])])
    ours, naive, joint = np.mean(covered, axis=0)
    assert min(ours, joint) >= 0.95 > 0.5 > naive


@pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
def test_the_winner_among_many_equal_effects_is_not_taken_at_its_word():
    X, rng, covered = np.linalg.qr(simulate(120, 100)[0])[0], np.random.default_rng(0), []
    for _ in range(25):
        y = X @ (6 + rng.standard_normal(100))
        selection = bp.marginal_screening(X, y, k=1, sigma=1, intercept=False, standardize=False)
        results = bp.calibrated(selection, plugins=128, warmup=4), bp.naive(selection)
        covered.append([result.summary()["lower"].iloc[0] <= 6 for result in results])
    ours, naive = (stats.binomtest(int(k), 25, 0.95, "less").pvalue for k in np.sum(covered, 0))
    assert ours > 0.01 > naive


@pytest.mark.slow
def test_check_coverage_tries_a_rare_selection_and_concludes_from_it():
    X, y = simulate(60, 20, signal=0)
    selection = bp.lasso(X, y + 2 * X[:, 0], lam=0.8, sigma=1)
    check = bp.check_coverage(selection, methods="naive", replications=30, workers=1)
    coverage = check.summary().query("metric == 'coverage'").set_index("name")["value"]
    assert coverage["the strong features alone"] > 0.8 > coverage["so weak that little is selected"]
    assert check.holds == {"naive": False}
    assert "little is selected" in check.statement


def test_a_tuned_penalty_does_not_vouch_for_the_feature_that_made_it_low():
    """On noise, a z of 3.3 among 10 is what makes cross-validation select anything at all."""
    X, noise = simulate(60, 10, rho=0, signal=0)
    X = np.linalg.qr(X - X.mean(axis=0))[0]
    y = 0.6 * (noise - X @ (X.T @ noise)) + 3.3 * X[:, 0]
    tuned = bp.lasso(X, y, lam="cvmin", sigma=1)
    fixed = bp.lasso(X, y, lam=tuned.lam, sigma=1)
    assert bp.calibrated(tuned).summary().loc["x0", "lower"] < 0
    assert bp.calibrated(fixed).summary().loc["x0", "lower"] > 0
