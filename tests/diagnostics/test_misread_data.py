"""Weights, offsets, responses and rows that could be taken for something else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import bayes_posi as bp

N = 300
X = pd.DataFrame(np.random.default_rng(0).standard_normal((N, 4)), columns=list("abcd"))
ETA = X["a"].to_numpy()


def outcome(family, eta, rng):
    if family == "cox":
        due, lost = rng.exponential(np.exp(-eta)), rng.exponential(2, len(eta))
        return np.c_[np.minimum(due, lost), due < lost]
    if family == "poisson":
        return rng.poisson(np.exp(eta))
    return eta + rng.standard_normal(len(eta)) if family == "gaussian" else rng.logistic(eta) > 0


def said(words, X, y, **options):
    """The notes that hold these words, as one text."""
    notes = bp.lasso(X, y, **{"lam": 0.03} | options).notes
    return " ".join(note for note in notes if words in note)


@pytest.mark.parametrize("family", ["logistic", "poisson", "cox"])
def test_a_table_of_counts_is_cross_validated_as_its_rows_are(family):
    rng = np.random.default_rng(1)
    cells = rng.integers(0, 2, (600, 3))
    y = outcome(family, cells @ [1.0, -0.7, 0], rng)
    y = np.c_[np.ceil(2 * y[:, 0]).clip(max=4), y[:, 1]] if family == "cox" else y
    table, counts = np.unique(np.c_[cells, y], axis=0, return_counts=True)
    rows = np.repeat(table, counts, axis=0)
    options = {"family": family} | ({"ties": "breslow"} if family == "cox" else {})
    counted = bp.lasso(table[:, :3], table[:, 3:], sample_weight=counts, **options)
    expanded = bp.lasso(rows[:, :3], rows[:, 3:], **options)
    assert counted.selected == expanded.selected != []
    assert counted.lam == pytest.approx(expanded.lam)


@pytest.mark.parametrize("holdback", [0, 0.2])
def test_counts_too_large_to_expand_are_dealt_too(holdback):
    counts = [9e9, 300, 1e9, 400]
    found = bp.lasso(
        [[0], [0], [1], [1]],
        [0, 1, 0, 1],
        family="logistic",
        sample_weight=counts,
        holdback=holdback,
    )
    assert found.estimate == pytest.approx([np.log(12)])


def test_whole_weights_say_how_they_were_read():
    rng = np.random.default_rng(2)
    y, weights = outcome("logistic", ETA, rng), rng.integers(50, 400, N)
    survey = {"family": "logistic", "sample_weight": weights}
    assert "--errors robust" in said(f"stand for {weights.sum():,} observations", X, y, **survey)
    assert "leave out" in said("read as sampling weights", X, y, errors="robust", **survey)
    assert not said("weights", X, y, family="logistic", sample_weight=np.ones(N))
    assert not said("weights", X, y, family="logistic", sample_weight=weights / 7, errors="robust")


def test_a_linear_model_tells_survey_weights_from_precisions():
    rng = np.random.default_rng(3)
    weights, noise = rng.integers(10, 400, N), rng.standard_normal(N)
    assert "--errors robust" in said("as precisions", X, ETA + noise, sample_weight=weights)
    assert not said("as precisions", X, ETA + noise / weights**0.5, sample_weight=weights)


def test_the_heading_counts_observed_events_under_sampling_weights():
    y, weights = outcome("logistic", ETA, np.random.default_rng(4)), np.linspace(20.5, 900, N)
    found = bp.lasso(X, y, family="logistic", lam=0.03, sample_weight=weights, errors="robust")
    assert f" {y.sum()} events" in " ".join(str(bp.naive(found)).split())


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "cox"])
def test_stacked_imputations_are_told_to_cluster(family):
    rng, rows = np.random.default_rng(5), np.tile(np.arange(N), 5)
    y, stack = outcome(family, ETA, rng), X.to_numpy()[rows]
    stack[:, 3] += rng.standard_normal(len(rows))  # so that no two rows are equal
    assert "--cluster" in said("repeat", stack, y[rows], family=family, errors="robust")
    shares = {"family": family, "sample_weight": np.full(len(rows), 0.2)}
    assert "--cluster" in said("repeat", stack, y[rows], **shares)
    assert not said("--errors robust", stack, y[rows], **shares)
    assert not said("repeat", stack, y[rows], cluster=rows, **shares)
    replicates = outcome(family, ETA[rows], rng)
    assert not said("repeat", stack, replicates, family=family, errors="robust")


def test_intervals_of_follow_up_get_a_note_whose_mend_works():
    rng, n = np.random.default_rng(6), 800
    due, wait, age = rng.exponential(1, n), rng.exponential(0.7, n), rng.normal(60, 9, n)
    first = {"id": range(n), "age": age, "start": 0.0, "treated": 0}
    before = pd.DataFrame(first | {"stop": np.minimum(due, wait), "event": due < wait})
    after = pd.DataFrame(first | {"start": wait, "treated": 1, "stop": due, "event": True})
    long = pd.concat([before, after[wait < due]]).sort_values(["id", "start"], ignore_index=True)
    features, y = long[["age", "treated"]], long[["stop", "event"]]
    assert "--entry" in said("from time 0", features, y, family="cox", cluster=long["id"])
    assert said("from time 0", features, y, family="cox")
    assert "'start'" in said("from time 0", long[["start", "treated"]], y, family="cox")
    mended = bp.lasso(features, y, family="cox", entry=long["start"], lam=1e-6)
    assert abs(mended.estimate[1]) < 0.25  # about three standard errors
    assert len(mended.notes) == 1  # on how the response was read
    ordinary = outcome("cox", ETA, rng)
    assert not said("from time 0", X.abs(), ordinary, family="cox", cluster=np.arange(N) // 2)


def test_recurrent_events_get_that_note():
    rng, subjects = np.random.default_rng(7), np.arange(N) // 3
    gaps = rng.exponential(size=(N // 3, 3))
    for times, noted in ((gaps.cumsum(axis=1), True), (gaps, False)):
        y = np.c_[times.ravel(), np.ones(N)]
        assert bool(said("from time 0", X, y, family="cox", cluster=subjects)) == noted


@pytest.mark.parametrize(("low", "high", "digits"), [(0.05, 1, 2), (1, 25, 0), (1.5, 6, 9)])
def test_an_exposure_that_is_not_logged_gets_a_note(low, high, digits):
    rng = np.random.default_rng(8)
    years = rng.uniform(low, high, N).round(digits)
    y = outcome("poisson", ETA / 2 + np.log(years), rng)
    assert "--exposure" in said("like an exposure", X, y, family="poisson", offset=years)
    for logged in (np.log(years), np.log(365.25 * years), np.log(365.25 * years).round(2)):
        assert not said("exposure", X, y, family="poisson", offset=logged)
    assert said("--exposure", X.assign(person_years=years), y, family="poisson")


def test_successes_out_of_trials_get_a_note():
    rng = np.random.default_rng(9)
    trials, chance = rng.integers(2, 15, N), 1 / (1 + np.exp(-ETA))
    y, fixed, counts = (
        rng.binomial(trials, chance),
        rng.binomial(12, chance**0.3),
        rng.poisson(3, N),
    )
    with_trials, poisson = X.assign(seeds=trials), {"family": "poisson"}
    for family in ("gaussian", "poisson"):
        assert "'seeds'" in said("--family logistic", with_trials, y, family=family)
        assert said("successes out of", X, fixed, family=family)
        assert not said("trials", with_trials, counts, family=family)
    assert said("exp(offset)", X, y, offset=np.log(trials), errors="robust", **poisson)
    assert not said("trials", X, rng.poisson(trials / 20), offset=np.log(trials), **poisson)
    assert "--trials" in said("proportion", X, y / trials)
    assert not said("proportion", X, ETA + chance)


def test_a_response_coded_as_classes_gets_a_note():
    score = outcome("gaussian", ETA, np.random.default_rng(10))
    for family in ("gaussian", "poisson"):
        note = said("classes", X, np.digitize(score, [-1, 0, 1]) + 1, family=family)
        assert "1, 2, 3, 4" in note
        assert "--event 4" in note
    assert said("classes", X, np.digitize(score, [-2, -1, 0, 1, 2]))
    assert not said("The response", X, np.round(50 + 10 * score))


@pytest.mark.parametrize(
    "name", ["CNSR", "OSCNSR", "iscensored", "is_censored", "isAlive", "status == censored"]
)
def test_an_event_flag_named_for_censoring_gets_a_note(name):
    y = outcome("cox", ETA, np.random.default_rng(11))
    assert "--event" in said("suggests", X, pd.DataFrame(y, columns=["t", name]), family="cox")
    for other in ("died", "uncensored", "not_censored", "CNSR == 0", "census"):
        assert not said("suggests", X, pd.DataFrame(y, columns=["t", other]), family="cox")


def test_a_time_of_zero_is_the_earliest_time():
    y = outcome("cox", ETA, np.random.default_rng(12))
    y[:, 0] = np.floor(10 * y[:, 0])
    assert y[:, 0].min() == 0
    reference = PHReg(y[:, 0] + 1, X, y[:, 1], ties="efron").fit().params
    assert_allclose(bp.lasso(X, y, family="cox", lam=1e-6).estimate, reference, rtol=1e-6)


def test_a_survival_pair_may_share_a_name():
    y = outcome("cox", ETA, np.random.default_rng(13))
    pair = tuple(pd.Series(column, name="days") for column in y.T)
    assert_allclose(*(bp.lasso(X, form, family="cox", lam=0.03).estimate for form in (pair, y)))


@pytest.mark.parametrize("family", ["logistic", "poisson", "cox"])
@pytest.mark.parametrize("select", [bp.lasso, bp.group_lasso])
def test_a_baseline_without_events_is_named(family, select):
    site = pd.Categorical(np.array(["east", "north", "south"])[np.arange(N) % 3])
    kept = {"penalty_weights": {"site": 0}} if select is bp.lasso else {}
    for empty, blamed in (
        ("east", "'east', the baseline of 'site', has no"),
        ("north", r"\[north"),
    ):
        y = outcome(family, ETA, np.random.default_rng(14))
        (y[:, 1] if family == "cox" else y)[site == empty] = 0
        with pytest.raises(bp.InputError, match=blamed):
            select(X.assign(site=site), y, family=family, lam=0.02, **kept)


@pytest.mark.parametrize("method", [bp.double_selection, bp.double_ml])
def test_a_treatments_effect_has_the_notes_on_repeated_rows_and_on_classes(method):
    def notes(X, y, **options):
        return " ".join(method(X, y, "a", **options).notes)

    y = outcome("gaussian", ETA, np.random.default_rng(14))
    rows = np.tile(np.arange(100), 3)
    stacked = X.iloc[rows].assign(d=X["d"].to_numpy()), y[rows]
    assert "seem to repeat" in notes(*stacked)
    assert "seem to repeat" in notes(*stacked, sample_weight=1 + np.abs(ETA))
    assert "seem to repeat" not in notes(*stacked, cluster=rows) + notes(X, y)
    assert "codes of classes" in notes(X, np.digitize(y, [-1, 0, 1]) + 1)
