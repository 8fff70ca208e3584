import itertools

import numpy as np
import pandas as pd
import pytest
import ruptures
from lines import disagreements
from scipy import optimize, stats

import bayes_posi as bp
from bayes_posi.patterns.optimal_segmentation import OptimalSegmentation
from bayes_posi.patterns.trend_filtering import TrendFiltering


def series(seed, n=40, size=1.5):
    rng = np.random.default_rng(seed)
    return size * rng.standard_normal(4)[np.sort(rng.integers(0, 4, n))] + rng.standard_normal(n)


def by_ruptures(y, search, penalty=None, steps=None):
    kind = ruptures.Binseg if search == "binary" else ruptures.Dynp if steps else ruptures.Pelt
    rule = {"n_bkps": steps} if steps else {"pen": penalty}
    return kind(model="l2", min_size=1, jump=1).fit(y).predict(**rule)[:-1]


def by_the_dual(y, degree, penalty):
    """The generalized lasso, as least squares in a box."""
    differences = np.diff(np.eye(len(y)), degree + 1, axis=0)
    dual = optimize.lsq_linear(differences.T, y, (-penalty, penalty), "bvls", 1e-14, max_iter=999)
    return [int(k) + 1 + degree for k in np.flatnonzero(dual.active_mask)]


def by_enumeration(y, penalty=None, steps=None):
    sums = np.r_[0, np.cumsum(y)]
    best = {(0, 0): (0.0, [])}
    for end in range(1, len(y) + 1):
        for layer in range(1, steps + 2) if steps else [0]:
            options = [
                (
                    cost - (sums[end] - sums[start]) ** 2 / (end - start) + (penalty or 0),
                    [*cuts, start],
                )
                for start in range(end)
                for cost, cuts in [best.get((max(layer - 1, 0), start), (np.inf, []))]
            ]
            best[layer, end] = min(options)
    return best[steps + 1 if steps else 0, len(y)][1][1:]


@pytest.mark.parametrize("search", ["optimal", "binary"])
@pytest.mark.parametrize("rule", [{"penalty": 1.5}, {"penalty": 9.0}, {"steps": 3}])
def test_it_finds_what_ruptures_finds(search, rule):
    for seed, n in enumerate([20, 70, 135]):
        y = 3 * series(seed, n) + 100
        scaled = {name: value * (9 if name == "penalty" else 1) for name, value in rule.items()}
        found = bp.change_points(y, search=search, **scaled)
        assert found.active_set.tolist() == by_ruptures(y, search, **scaled)


def test_pruning_loses_nothing_on_long_series():
    for seed, size in enumerate([0, 0.4, 2]):
        y = series(seed, 400, size) + np.linspace(0, seed, 400)
        assert OptimalSegmentation(y, 5.0).changes == by_enumeration(y, 5.0)
        assert OptimalSegmentation(y[::2], 0, 4).changes == by_enumeration(y[::2], steps=4)


def by_path(y, degree, steps):
    """The fused lasso's changes never close, so a bisection finds where there are `steps`."""
    if degree:
        return TrendFiltering(y, 0.0, steps).changes  # at rest, which the penalty's cases check
    low, high = 1e-3, 1e3
    while len(found := by_the_dual(y, 0, middle := (low * high) ** 0.5)) != steps:
        low, high = (middle, high) if len(found) > steps else (low, middle)
    return found


SEARCHES = {
    "optimal": ({"penalty": 4.0}, lambda y: by_enumeration(y, 4.0)),
    "optimal steps": ({"steps": 2}, lambda y: by_enumeration(y, steps=2)),
    "binary": ({"search": "binary", "penalty": 4.0}, lambda y: by_ruptures(y, "binary", 4.0)),
    "binary steps": ({"search": "binary", "steps": 3}, lambda y: by_ruptures(y, "binary", steps=3)),
    "fused": ({"search": "fused", "penalty": 3.0}, lambda y: by_the_dual(y, 0, 3.0)),
    "fused steps": ({"search": "fused", "steps": 2}, lambda y: by_path(y, 0, 2)),
    "trend": ({"degree": 1, "penalty": 5.0}, lambda y: by_the_dual(y, 1, 5.0)),
    "trend steps": ({"degree": 1, "steps": 2}, lambda y: by_path(y, 1, 2)),
}


def contrast(places, k, n, window, degree):
    """The last coefficient of a regression on a polynomial and one step or hinge."""
    place, edges, time = places[k], [degree, *places, n], np.arange(n)
    start, end = (place - window, place + window) if window else (edges[k], edges[k + 2])
    inside = (time >= start - degree) & (time < end)
    shape = (time >= place) * (time - place + 1) ** degree
    return np.linalg.pinv(np.column_stack([np.vander(time, degree + 1), shape]) * inside[:, None])[
        -1
    ]


@pytest.mark.parametrize("window", [5, None])
@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize("seed", [1, *(pytest.param(k, marks=pytest.mark.slow) for k in (2, 3))])
def test_the_sets_are_those_of_a_rerun(name, window, seed):
    options, rerun = SEARCHES[name]
    y = series(seed, 22)
    selection = bp.change_points(y, window=window, sigma=1, **options)
    places = selection.active_set.tolist()
    assert places == rerun(y) != []
    for k, place in list(enumerate(places))[:2]:
        weights = contrast(places, k, len(y), window, options.get("degree", 0))
        assert selection.estimate[k] == pytest.approx(weights @ y)

        weights /= np.linalg.norm(weights)

        def holds(t, place=place, unit=weights):
            return place in rerun(y + t * unit) if window else rerun(y + t * unit) == places

        assert not disagreements(selection, np.eye(len(places))[k], holds, points=12)
    assert disagreements(selection, np.eye(len(places))[k], lambda t: holds(t + 0.01), points=2)


@pytest.mark.parametrize("rule", [{"penalty": 6.0}, {"steps": 3}])
def test_the_sets_hold_far_from_the_ends_of_a_long_series(rule):
    y = series(5, 300, 0.7)
    selection = bp.change_points(y, window=9, sigma=1, **rule)
    places = selection.active_set.tolist()
    for k, place in enumerate(places):
        unit = contrast(places, k, len(y), 9, 0)
        unit /= np.linalg.norm(unit)

        def holds(t, place=place, unit=unit):
            return place in OptimalSegmentation(y + t * unit, **rule).changes

        assert not disagreements(selection, np.eye(len(places))[k], holds, points=15)


@pytest.mark.parametrize("name", SEARCHES)
def test_the_units_change_no_p_value(name):
    options, y, tables = SEARCHES[name][0], series(1, 30, 3), []
    for unit in (1, 1e-9, 1e9):
        rule = {k: v for k, v in options.items() if k != "penalty"}
        tables.append(bp.polyhedral(bp.change_points(unit * (y + 1000), **rule)).summary())
    assert len(tables[0])
    for table in tables[1:]:
        np.testing.assert_allclose(table["p_value"], tables[0]["p_value"], rtol=1e-5)


def test_null_p_values_are_uniform_and_the_naive_ones_are_not():
    rng, found = np.random.default_rng(0), []
    for _ in range(120):
        selection = bp.change_points(rng.standard_normal(30), steps=1, sigma=1)
        found.append([f(selection).summary()["p_value"].item() for f in (bp.polyhedral, bp.naive)])
    ours, naive = stats.kstest(found, "uniform").pvalue
    assert ours > 0.001 > naive


@pytest.mark.parametrize(("degree", "size"), [(0, 1.5), (0, 50), (1, 1)])
def test_changes_do_not_inflate_sigma(degree, size):
    rng = np.random.default_rng(0)
    mean = np.repeat(size * (-1.0) ** np.arange(20), 50)
    y = (np.cumsum(mean) / 5 if degree else mean) + rng.standard_normal(1000)
    assert bp.change_points(y, degree=degree).sigma == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("degree", [0, 1])
def test_the_usual_fused_penalty_lets_noise_in_one_time_in_twenty(degree):
    noise = np.random.default_rng(0).standard_normal((4000, 300))
    lam = bp.change_points(noise[0], search="fused", degree=degree, sigma=1).settings["penalty"]
    dual = np.linalg.pinv(np.diff(np.eye(300), degree + 1, axis=0).T) @ noise.T
    assert np.mean(np.abs(dual).max(axis=0) > lam) == pytest.approx(0.05, abs=0.015)


def test_each_way_to_mislead_the_test_has_its_note():
    noise = np.random.default_rng(0).standard_normal(300)
    cases = {
        "are correlated": np.array(list(itertools.accumulate(noise, lambda a, b: 0.6 * a + b))),
        "a trend": noise + np.linspace(0, 4, 300),
        "larger in some stretches": noise * (1 + (np.arange(300) > 200)),
        "only a few values": np.round(noise / 4),
        "are outliers": noise + 7 * (np.arange(300) == 120),
    }
    for words, y in cases.items():
        assert any(words in note for note in bp.change_points(y).notes)
    assert not bp.change_points(noise + 3 * (np.arange(300) > 120)).notes


def test_a_series_keeps_its_dates_across_a_gap():
    y = pd.Series(np.repeat([0.0, 9.0], 20), pd.date_range("2020-01-01", periods=40))
    y += np.random.default_rng(0).standard_normal(40)
    y.iloc[3] = np.nan
    assert bp.change_points(y, missing="drop").selected == ["after 2020-01-20"]
    assert bp.change_points(y.to_numpy(), missing="drop").selected == ["after point 20"]
    with pytest.raises(bp.InputError, match='missing="drop"'):
        bp.change_points(y)
    for dates in (y.index, y.index.date, *map(y.index.strftime, ("%F", "%m/%d/%Y", "%d.%m.%Y"))):
        assert bp.change_points(y.set_axis(dates).dropna()).selected
        with pytest.raises(bp.InputError, match="out of order"):
            bp.change_points(y.set_axis(dates).dropna()[::-1])


@pytest.mark.parametrize("search", ["binary", "fused"])
def test_rounding_makes_no_change(search):
    selection = bp.change_points(np.repeat([0.1, 1.3, 0.7], 20), steps=4, search=search, sigma=1)
    assert selection.active_set.tolist() == [20, 40]


def test_an_exact_tie_gives_no_verdict():
    table = bp.polyhedral(
        bp.change_points([0, 0, 0, 1, 2, 2, 2], steps=1, sigma=1, window=1)
    ).summary()
    assert table.iloc[0].tolist() == pytest.approx([1, -np.inf, np.inf, 1, 1])


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.ones(20), {}, "no noise"),
        (np.repeat([0.0, 1.0], 10), {}, "no noise"),
        (np.ones((20, 2)), {}, "one series"),
        ([1.0, 2.0], {}, "at least 4"),
        (series(0), {"steps": 2, "penalty": 1}, "not both"),
        (series(0), {"steps": 40}, "more changes than"),
        (series(0), {"degree": 1, "search": "binary"}, "trend filtering"),
        (series(0), {"degree": 2}, "degree must be"),
        (series(0), {"window": 0}, "window must be"),
        (series(0), {"sigma": 1e-12}, "rounding"),
        (np.zeros(6000), {"degree": 1}, "takes up to 5,000"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.change_points(y, **options)
