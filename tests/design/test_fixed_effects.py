import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayes_posi as bp
from bayes_posi.core.selection import any_problem_of
from bayes_posi.design import fixed_effects
from bayes_posi.models.selected_model import regression_of


def _panel(firms=40, years=6, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(np.indices((firms, years)).reshape(2, -1).T, columns=["firm", "year"])
    n, own, times = (
        len(table),
        rng.normal(size=firms)[table.firm],
        rng.normal(size=years)[table.year],
    )
    table = table.assign(a=own + times + rng.normal(size=n), b=rng.normal(size=n), size=own)
    table["y"], table["w"] = (
        0.5 * table.a + 2 * own + times + rng.normal(size=n),
        rng.uniform(1, 3, n),
    )
    return table[rng.random(n) < 0.85].reset_index(drop=True)


PANEL = _panel()


@pytest.mark.parametrize("absorb", [["firm"], ["year", "firm"]])
@pytest.mark.parametrize("weighted", [False, True])
def test_intervals_are_those_with_a_column_for_each_level(absorb, weighted):
    dummies = " + ".join(f"C({name})" for name in absorb)
    peer = smf.wls(f"y ~ a + b + {dummies}", PANEL, weights=PANEL.w if weighted else 1).fit()
    options = {"absorb": absorb, "sample_weight": "w" if weighted else None}
    lasso = bp.infer("y ~ a + b + size", PANEL, lam=1e-8, method="naive", **options)
    treated = bp.double_selection("y ~ a + b", PANEL, ["a", "b"], errors="constant", **options)
    for found in (lasso, treated):
        ends = found.summary()[["lower", "upper"]]
        np.testing.assert_allclose(ends, peer.conf_int().loc[["a", "b"]], atol=1e-8)
    assert any("'size' is determined by the absorbed" in note for note in lasso.notes)


@pytest.mark.parametrize("most_dense", [1500, 0])
def test_the_sweep_and_its_rank_on_levels_that_fall_into_separate_sets(most_dense, monkeypatch):
    monkeypatch.setattr(fixed_effects, "_MOST_DENSE", most_dense)
    rng = np.random.default_rng(0)
    worker = rng.integers(60, size=300)
    labels = [pd.Series(worker), pd.Series(rng.integers(7, size=300) + 7 * (worker % 3))]
    X, weights = rng.normal(size=(300, 20)), rng.uniform(0.1, 9, 300)
    dummies, roots = (
        np.hstack([pd.get_dummies(c, dtype=float) for c in labels]),
        weights[:, None] ** 0.5,
    )
    coef, _, rank, _ = np.linalg.lstsq(dummies * roots, X * roots)
    effects = fixed_effects.FixedEffects(labels, weights)
    np.testing.assert_allclose(effects.swept(X), X - dummies @ coef, atol=1e-8)
    assert effects.rank == rank == dummies.shape[1] - 3


def test_nested_clusters_get_the_jackknife_that_leaves_out_a_firm_with_its_effect():
    fit = bp.lasso("y ~ a + b", PANEL, absorb="firm", cluster="firm", lam=1e-8)
    within = PANEL - PANEL.groupby("firm").transform("mean")
    parts = (within[PANEL.firm != k] for k in range(40))
    steps = [np.linalg.lstsq(part[["a", "b"]], part.y)[0] - fit.estimate for part in parts]
    np.testing.assert_allclose(any_problem_of(fit).standard_errors, np.linalg.norm(steps, axis=0))


def test_two_way_errors_are_the_sum_of_two_jackknives_less_that_of_the_cells():
    rng = np.random.default_rng(0)
    table = _panel(25, 20)

    def shared():
        return rng.normal(size=25)[table.firm] + rng.normal(size=20)[table.year]

    table = table.assign(a=shared(), y=shared() + rng.normal(size=len(table)))

    def fit(**options):
        return bp.lasso("y ~ a", table, lam=1e-8, errors="robust", **options)

    ways = [{"cluster": "firm"}, {"cluster": "year"}, {}, {"cluster": ["firm", "year"]}]
    firm, year, rows, both = (any_problem_of(fit(**way)).standard_errors ** 2 for way in ways)
    assert both == pytest.approx(firm + year - rows)
    assert bp.polyhedral(fit(**ways[3])).settings["degrees_of_freedom"]["a"] < 20


def test_a_level_is_one_unit_for_folds_and_for_robust_errors():
    plain = regression_of(bp.lasso("y ~ a + b", PANEL, absorb="firm")).design
    assert (plain.fold_units.count, plain.clusters) == (40, None)
    assert bp.double_ml("y ~ a + b", PANEL, "a", absorb="firm").settings["clusters"] == 40


def test_clean_residuals_get_no_note_and_lone_rows_are_left_out():
    table = _panel(300, 2)
    fit = bp.lasso("y ~ a + b", table, absorb=["firm", "year"], lam=0.01)
    assert [note.split()[1] for note in fit.notes] == ["row(s)", "effect"]
    assert bp.naive(fit).settings["n"] == table.firm.duplicated(keep=False).sum()


def test_what_needs_the_effects_says_so():
    fit = bp.lasso("y ~ a + b", PANEL, absorb="firm", lam=0.1)
    for call in (lambda: fit.predict(PANEL), lambda: bp.check_coverage(fit)):
        with pytest.raises(bp.InputError, match="absorb swept out"):
            call()
    with pytest.raises(bp.InputError, match="absorb does not apply to logistic"):
        bp.lasso("I(y > 0) ~ a", PANEL, absorb="firm", family="logistic")
    with pytest.raises(bp.InputError, match="'size' is constant once the effects"):
        bp.double_selection("y ~ a + size", PANEL, "size", absorb="firm")
    with pytest.raises(bp.InputError, match="--absorb"):
        bp.lasso("y ~ a + C(firm)", PANEL, cluster="firm", penalty_weights={"firm": 0}, lam=0.1)
