"""The event interface, the selections built on it, and their samplers."""

import time
import warnings
from collections import Counter
from functools import partial
from itertools import product

import numpy as np
import pytest
from oracles import last_draws, same_law
from problems import simulate
from scipy import stats
from sklearn.linear_model import ElasticNet, lars_path

import bayes_posi as bp
from bayes_posi.core.rays import Ray
from bayes_posi.core.selection import problem_of
from bayes_posi.kernels.response_kernels import Responses
from bayes_posi.models.linear_model import linear_model_of
from bayes_posi.sampling.agreement import still_crossing
from bayes_posi.sampling.event_sampler import kernel_for

slow = pytest.mark.slow
BUILT_IN = {
    "lasso": partial(bp.lasso, lam=0.3),
    "thresholded_lasso": partial(bp.thresholded_lasso, lam=0.1, threshold=0.3),
    "stepwise": partial(bp.stepwise, steps=2),
    "lar": partial(bp.lar, steps=2),
    "marginal_screening": partial(bp.marginal_screening, k=2),
    "elastic_net": partial(bp.elastic_net, lam=0.6),
    "cv_lasso": partial(bp.cv_lasso, lams=[0.7, 0.3], folds=2, rule="cvmin"),
}
SLOW_CASES = {("cv_lasso", "signs"), *product(["cv_lasso", "elastic_net", "lar"], ["active_set"])}


@pytest.mark.parametrize(
    ("name", "given"),
    [
        pytest.param(*case, marks=[slow] * (case in SLOW_CASES))
        for case in product(BUILT_IN, ["signs", "active_set"])
    ],
)
def test_every_built_in_event_passes_its_check(name, given):
    check = bp.check_event(partial(BUILT_IN[name], sigma=1), given=given, draws=80)
    assert check.passed, check
    assert list(check.table.index) == ["selector", "boundaries", "sampler", "pivot"]


def test_wrong_events_fail_the_check_that_they_should():
    def forgets_the_rivals(X, y):
        scores = y @ (X - X.mean(axis=0))
        best = np.abs(scores).argmax()
        winner = np.sign(scores[best]) * (X[:, best] - X[:, best].mean())
        return bp.select(X, y, bp.Polyhedron(-winner), [best], sigma=1)

    X, y = simulate(10, 30, signal=0)
    table = bp.check_event(forgets_the_rivals, X, 0.1 * y, draws=150).table
    assert list(table.index[~table["passed"]]) == ["selector", "pivot"]

    class WrongBoundaries(bp.Event):
        def contains(self, y):
            return y[0] > -0.1

        def along(self, y, direction):
            yield np.inf, True

    assert "FAIL  boundaries" in str(
        bp.check_event(WrongBoundaries(), X, 0 * y + np.arange(10), draws=50)
    )

    class WrongBoundary(bp.Polyhedron):
        def contains_each(self, responses):
            return np.ones(len(responses), dtype=bool)

    check = bp.check_event(WrongBoundary(-X[:, 0]), X, 1e-3 * X[:, 0], draws=150)
    assert not check.table["passed"]["sampler"]


def test_the_selectors_agree_with_scikit_learn():
    X, y = simulate(30, 50, seed=1, signal=2)
    scaled, centred = (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean()
    peer = ElasticNet(alpha=0.4, l1_ratio=0.6, tol=1e-13, max_iter=10**5).fit(scaled, y)
    found = bp.elastic_net(X, y, lam=0.4, l1_ratio=0.6, sigma=1)
    np.testing.assert_allclose(found.coef * X.std(axis=0), peer.coef_, atol=1e-9)
    order = lars_path(scaled, centred, max_iter=6)[1]
    assert bp.lar(X, y, steps=6, sigma=1).settings["order"] == [f"x{j}" for j in order]
    chosen = []
    for _ in range(4):
        rss = {
            j: np.linalg.lstsq(scaled[:, [*chosen, j]], centred)[1]
            for j in {*range(50)} - {*chosen}
        }
        chosen.append(min(rss, key=rss.get))
    assert bp.stepwise(X, y, steps=4, sigma=1).settings["order"] == [f"x{j}" for j in chosen]


@pytest.mark.parametrize("given", ["signs", "active_set"])
def test_three_descriptions_of_the_lasso_give_one_answer(given):
    X, y = simulate(15, 4, seed=1, signal=2)
    fit = partial(bp.lasso, X, lam=0.5, sigma=1)
    selection = fit(y + 100)
    pattern = np.sign if given == "signs" else lambda coef: coef != 0
    events = [
        selection.event(given),
        bp.LassoPredicate(selection, lambda b, _: (pattern(b) == pattern(selection.coef)).all()),
    ]
    if given == "signs":
        events.append(bp.BlackBox(lambda y: pattern(fit(y).coef), y + 100, resolution=1.0))
    expected = bp.polyhedral(selection, given=given).summary()
    for event in events:
        own = bp.select(X, y + 100, event, selection.selected, sigma=1)
        np.testing.assert_allclose(bp.polyhedral(own).summary(), expected, rtol=1e-6)
    region, origin = bp.naive(own).region(shape="exact"), 0.8 * selection.estimate
    known = bp.polyhedral(selection, given=given).region(shape="exact")
    assert region.p_value(origin) == pytest.approx(known.p_value(origin), rel=1e-6)


def test_unions_and_intersections_along_a_line():
    def slab(low, high):
        return bp.Polyhedron([[-1.0], [1.0]], [-low, high])

    zero, one = np.zeros(1), np.ones(1)
    event = (slab(-1, 1) | slab(2, 5) | slab(4, 7)) & bp.BlackBox(lambda y: 3 < y[0] < 3.3, zero)
    intervals = Ray(event.along(zero, one)).explore().intervals
    np.testing.assert_allclose(intervals, [[0, 1], [2, 3], [3.3, 7]], atol=1e-8)
    assert list(event.contains_each(np.array([[0.5], [1.5], [3.1], [6]]))) == [
        True,
        False,
        False,
        True,
    ]


@pytest.fixture(scope="module")
def tiny():
    """Two rows and three features: few enough to integrate over every active set."""
    X, mean = np.array([[1.0, 0.3, -0.6], [0.2, 1.1, 0.9]]), np.array([0.5, 0.3])
    fit = partial(bp.lasso, X, lam=0.3, sigma=1, intercept=False, standardize=False)
    return X, mean, fit(np.array([1.0, 0.0]))


def refitted_sets(X, responses):
    """The lasso's active sets, by the KKT conditions of every set and sign."""
    found = np.full(len(responses), "?", dtype=object)
    for signs in map(np.array, product([-1, 0, 1], repeat=3)):
        columns = X[:, signs != 0]
        if columns.shape[1] < 3:
            coef = (responses @ columns - 0.6 * signs[signs != 0]) @ np.linalg.inv(
                columns.T @ columns
            )
            holds = (np.abs((responses - coef @ columns.T) @ X) <= 0.6 + 1e-9).all(axis=1)
            found[holds & (coef * signs[signs != 0] > 0).all(axis=1)] = str(np.flatnonzero(signs))
    return Counter(found)


def test_the_chain_and_the_joint_density_give_the_refitted_frequencies_of_active_sets(tiny):
    X, mean, selection = tiny
    rng, count = np.random.default_rng(0), 200_000
    expected = refitted_sets(X, mean + rng.standard_normal((count, 2)))
    assert len(expected) == 7

    kernel = kernel_for(bp.LassoPredicate(selection, lambda *_: True), problem_of(selection))
    state = kernel.start(2000)
    for _ in range(25):
        state, _ = kernel.move(state, np.tile(mean, (2000, 1)), 1.0, rng)
    drawn = Counter(str(np.flatnonzero(signs)) for signs in state.signs)
    assert drawn == refitted_sets(X, state.values)
    for reference, same in (
        (expected, True),
        (refitted_sets(X, rng.standard_normal((count, 2))), False),
    ):
        shares = np.array([reference[key] for key in expected]) / count
        p_value = stats.chisquare([drawn[key] for key in expected], 2000 * shares).pvalue
        assert (p_value > 1e-4) == same

    for active in [(), (1,), (0, 2)]:
        values = []
        for _ in range(500):
            coef = np.zeros(3)
            coef[list(active)] = rng.normal(0, 1.5, len(active))
            outside = np.delete(X, active, axis=1)
            residual = np.linalg.pinv(X[:, active].T) @ np.sign(coef[list(active)])
            flat = np.linalg.svd(X[:, active])[0][:, len(active) :] if active else np.eye(2)
            free_part = rng.normal(0, 0.8, flat.shape[1])
            stretch = np.linalg.det(flat.T @ outside @ outside.T @ flat) ** 0.5
            proposal = (
                stats.norm.pdf(coef[list(active)], 0, 1.5).prod()
                * stats.norm.pdf(free_part, 0, 0.8).prod()
            )
            density = np.exp(
                bp.joint_log_density(selection, coef, (residual + flat @ free_part) @ X, mean)
            )
            values.append(density * stretch / proposal)
        share = expected[str(np.array(active, dtype=int))] / count
        assert abs(np.mean(values) - share) < 4 * stats.sem(values) < 0.6 * share


def test_thresholded_draws_match_rejection_sampling_with_either_sign():
    X = simulate(8, 12, seed=1)[0]
    y = 0.8 * X[:, 0] / X[:, 0].std()
    selection = bp.thresholded_lasso(
        X, y + 5, lam=0.3, threshold=0.25, sigma=1, penalty_weights={"x3": 2}
    )
    scaled, rng = (X - X.mean(axis=0)) / X.std(axis=0), np.random.default_rng(0)
    responses, coef = rng.standard_normal((60_000, 8)), np.zeros((60_000, 12))
    for j in list(range(12)) * 40:
        score = coef[:, j] + (responses - coef @ scaled.T) @ scaled[:, j] / 8
        coef[:, j] = np.sign(score) * np.maximum(np.abs(score) - (0.6 if j == 3 else 0.3), 0)
    kept = ((np.abs(coef) > 0.25) == (selection.coef != 0)).all(axis=1)
    expected = linear_model_of(selection).target.of(responses[kept])
    drawn = last_draws(bp.plug_in(selection, np.zeros(8), plugins=1024, draws=2))
    assert same_law(drawn, expected)
    assert not same_law(drawn, np.abs(expected) * selection.signs)


def test_flips_keep_the_law_with_several_members_and_a_covariate():
    X = simulate(9, 11, rho=0.6, seed=2)[0]
    scaled, rng = (X - X.mean(axis=0)) / X.std(axis=0), np.random.default_rng(0)
    y, mean = scaled[:, [0, 7, 5]] @ [1.0, 0.9, 1], scaled[:, [0, 7, 5]] @ [1.0, 0.0, 1]
    weights = np.where(np.arange(11) == 5, 0, 1)
    selection = bp.thresholded_lasso(
        X, y, lam=0.15, threshold=0.3, sigma=1, penalty_weights=weights
    )
    assert selection.selected == ["x0", "x5", "x7"]
    responses, coef = mean + rng.standard_normal((30_000, 9)), np.zeros((11, 30_000))
    gram, scores = scaled.T @ scaled / 9, scaled.T @ responses.T / 9
    for j in list(range(11)) * 150:
        score = coef[j] + scores[j] - gram[j] @ coef
        coef[j] = np.sign(score) * np.maximum(np.abs(score) - 0.15 * weights[j], 0)
    kept = ((np.abs(coef.T) > 0.3) == (selection.coef != 0))[:, weights > 0].all(axis=1)
    expected = linear_model_of(selection).target.of(responses[kept])
    assert 0.2 < np.mean(expected[:, 2] < 0) < 0.8
    assert same_law(last_draws(bp.plug_in(selection, mean, plugins=1024, draws=2)), expected)
    stuck = bp.plug_in(selection, mean, given="signs", plugins=1024, draws=2)
    assert not same_law(last_draws(stuck), expected)


@pytest.mark.parametrize("lopsided", [False, True])
def test_flips_alone_keep_exact_draws_exact_where_one_sign_is_favoured(lopsided):
    """Trajectories would repair a wrong acceptance rule, and an even mean would hide it."""
    X, rng = simulate(9, 11, rho=0.6, seed=2)[0], np.random.default_rng(0)
    columns = ((X - X.mean(axis=0)) / X.std(axis=0))[:, [0, 7]]
    selection = bp.thresholded_lasso(X, columns @ [1.0, 0.9], lam=0.15, threshold=0.3, sigma=1)
    assert selection.selected == ["x0", "x7"]
    event, mean = selection.event(), columns @ [1.0, -0.1]
    kernel = kernel_for(event, problem_of(selection))
    if lopsided:  # Any proposal must keep the law; under this one its normalizer matters.
        kernel._flip_odds = lambda signs, *_: np.where(signs < 0, 3.0, 0.3)
    responses = mean + rng.standard_normal((40_000, 9))
    state, inside = kernel.jump(kernel.start(40_000), responses, np.ones(40_000, dtype=bool))
    state = Responses(*(part[inside] for part in state))
    before, means = state.signs[:, 7] < 0, np.tile(mean, (inside.sum(), 1))
    for _ in range(40):
        state, _ = kernel.flip(state, means, None, np.ones((len(means), 1)), rng)
    changes = 1.0 * (state.signs[:, 7] < 0) - before
    assert np.abs(changes).mean() > 0.1
    assert abs(changes.mean()) < 4 * stats.sem(changes)
    assert event.contains_each(state.values[:300]).all()


def test_a_flip_undoes_itself_and_its_ratio_is_the_density_times_the_jacobian():
    X, rng = simulate(9, 11, rho=0.6, seed=2)[0], np.random.default_rng(0)
    y = ((X - X.mean(axis=0)) / X.std(axis=0))[:, [0, 7, 5]] @ [1.0, 0.9, 1]
    weights = np.where(np.arange(11) == 5, 0, 1)
    selection = bp.thresholded_lasso(
        X, y + 3, lam=0.15, threshold=0.3, sigma=0.7, penalty_weights=weights
    )
    kernel, checked = kernel_for(selection.event(), problem_of(selection)), 0

    def turned(responses, member, mean):
        count = len(responses)
        state, inside = kernel.jump(kernel.start(count), responses, np.ones(count, dtype=bool))
        options = np.full(count, member), np.tile(mean, (count, 1)), np.full((count, 1), 0.7)
        proposal, log_ratio = kernel._turn(state, *options)
        return proposal.values, np.where(inside, log_ratio, -np.inf)

    for member in [0, 1] * 20:
        mean, start = 3 + y / 2 + 0.3 * rng.standard_normal(9), 3 + y + rng.standard_normal(9) / 2
        ends, log_ratios = turned(start + 1e-6 * np.eye(10, 9, -1), member, mean)
        if np.isfinite(log_ratios).all():
            log_density = stats.norm(mean, 0.7).logpdf([start, ends[0]]).sum(axis=1)
            stretch = np.linalg.slogdet((ends[1:] - ends[0]) / 1e-6)[1]
            assert log_ratios[0] == pytest.approx(np.diff(log_density)[0] + stretch, abs=1e-4)
            np.testing.assert_allclose(turned(ends[:1], member, mean)[0][0], start, atol=1e-8)
            assert selection.event().contains(ends[0])
            assert not selection.event("signs").contains(ends[0])
            checked += 1
    assert checked >= 10


def correlated_problem():
    rng = np.random.default_rng(0)
    X = (rng.standard_normal((20, 6)) + rng.standard_normal((20, 1))) / np.sqrt(2)
    return X, X[:, :2] @ [0.9, -0.8] + rng.standard_normal(20)


@pytest.mark.parametrize(("features", "factor"), [(6, -3), (1, -30)])
def test_a_mean_far_on_the_other_side_turns_the_sign(features, factor):
    X, y = correlated_problem()
    selection = bp.thresholded_lasso(X[:, :features], y, lam=0.1, threshold=0.1, sigma=1)
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        drawn = last_draws(bp.plug_in(selection, factor * y, plugins=128, draws=2))
    assert selection.estimate[0] > 0
    assert np.mean(drawn[:, 0] < 0) > 0.95


@pytest.mark.parametrize("awkward", ["a copy", "a tiny penalty"])
def test_awkward_features_make_no_trajectory_diverge(awkward):
    X, y = correlated_problem()
    if awkward == "a copy":
        X, weights = np.c_[X, 1 - 3 * X[:, 2]], None
    else:
        weights = {"x5": 1e-8}
    selection = bp.thresholded_lasso(X, y, lam=0.1, threshold=0.1, sigma=1, penalty_weights=weights)
    diagnosis = bp.randomized(selection, given="signs").diagnose()
    assert diagnosis.acceptance == 1
    assert diagnosis.divergences == 0


def test_a_trajectory_that_overflows_is_counted_and_refused_without_numpys_warnings():
    X, y = correlated_problem()
    selection = bp.thresholded_lasso(X, y, lam=0.1, threshold=0.1, sigma=1)
    kernel = kernel_for(selection.event(), problem_of(selection))
    state, taken = kernel.jump(kernel.start(2), np.array([1e307 * y, y]), np.ones(2, dtype=bool))
    assert list(taken) == [False, True]
    assert list(state.divergences) == [1, 0]
    np.testing.assert_allclose(state.values, [y, y])


def test_a_net_flow_between_signs_is_noticed_and_a_balanced_one_is_not():
    earlier, balanced, drifted = np.random.default_rng(0).random((3, 2, 500, 2)) < 0.04
    drifted[0] = earlier[0]
    drifted[1] |= earlier[1]
    assert not still_crossing(earlier, balanced).any()
    assert list(still_crossing(earlier, drifted)) == [False, True]


def test_the_methods_and_studies_take_any_selection(tmp_path):
    X, y = simulate(20, 6, signal=3)
    selection = bp.stepwise(X, y, steps=2, sigma=1)
    result = bp.calibrated(selection)
    assert result.diagnose().passed
    assert result.region(shape="hpd").contains(selection.estimate)
    assert result.region(shape="exact").contains(selection.estimate)
    result.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").summary().equals(result.summary())
    responses = bp.predictive(selection, given="signs", plugins=64, draws=2).posterior_predictive[
        "y_star"
    ]
    for response in responses.to_numpy()[:, 0]:
        assert bp.stepwise(X, response, steps=2, sigma=1).selected == selection.selected

    def best(X, y, sigma):
        return bp.marginal_screening(X, y, k=1, sigma=sigma)

    options = {"methods": {"polyhedral": {"given": "signs"}}, "replications": 3, "workers": 1}
    assert len(bp.study(selector=best, n=20, p=6, **options).intervals) == 3
    assert len(bp.study(selector="lar", options={"steps": 2}, n=20, p=6, **options).intervals) == 6
    assert len(bp.check_coverage(selection, **options).intervals) == 18


def test_cross_validation_in_the_event_only_narrows_it():
    X, y = simulate(20, 4, seed=1, signal=2)
    selection = bp.cv_lasso(X, y, lams=[0.8, 0.4, 0.1], folds=3, sigma=1)
    fixed = bp.lasso(X, y, lam=selection.lam, sigma=1)
    responses = y + 0.7 * np.random.default_rng(0).standard_normal((80, 20))
    refits = [bp.cv_lasso(X, r, lams=[0.8, 0.4, 0.1], folds=3, sigma=1) for r in responses]
    same = np.array([(r.lam, r.selected) == (fixed.lam, fixed.selected) for r in refits])
    np.testing.assert_array_equal(selection.event().contains_each(responses), same)
    assert 0 < same.sum() < fixed.event().contains_each(responses).sum()


def test_what_has_no_meaning_says_why():
    X, y = simulate(20, 6, signal=3)
    steps, rng = bp.stepwise(X, y, steps=2, sigma=1), np.random.default_rng(0)
    for call, message in [
        (lambda: bp.select(X, y, bp.Polyhedron(y), [0]), "observed y is not in the event"),
        (lambda: steps.conditioned_on(bp.Polyhedron(y)), "observed y is not in the event"),
        (lambda: bp.select(X, y, bp.Polyhedron(-y)), "which features"),
        (lambda: bp.select(X, y, bp.Polyhedron([1, 2]), [0]), "one column for each observation"),
        (lambda: bp.select(X, y, lambda y: [7]), "positions from 0 to 5"),
        (lambda: bp.BlackBox(lambda y: rng.random(), y), "random seed"),
        (lambda: bp.stepwise(X, y, steps=7), "at most 6"),
        (lambda: bp.truncated_t(steps), "lasso's own optimality"),
        (lambda: bp.polyhedral(steps, given="inclusion"), "lasso's own optimality"),
        (lambda: bp.randomized(steps, sampler="mh"), 'use "auto"'),
        (lambda: bp.step_tests(bp.lasso(X, y)), "path of steps"),
        (lambda: bp.study(selector="lar"), "needs steps"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            call()


@pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
def test_a_black_box_is_never_called_from_two_threads_at_once():
    (X, y), inside = simulate(10, 3, signal=3), []

    def stateful(response):
        inside.append(None)
        time.sleep(1e-5)
        assert len(inside) == 1
        return [inside.pop() or 0]

    result = bp.randomized(bp.select(X, y, stateful, sigma=1), plugins=256, draws=2, warmup=0)
    assert result.settings["kernel"] == "elliptical slice"
