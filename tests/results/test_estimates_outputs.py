"""What is printed, drawn, saved and checked after a selection among estimates."""

import json
import re
import time
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pages import Page

import bayes_posi as bp
from bayes_posi.cli.text_output import as_csv, as_json
from bayes_posi.core.selection import provenance_of

FORBIDDEN = re.compile(
    r"feature|\brows?\b|coefficient|lasso|penal|\blam\b|λ|active set|regression|association"
    r"|response|observation|sigma",
    re.IGNORECASE,
)
ARMS = pd.Series([0.2, 3.1, -2.9, 2.6, 0.9], list("abcde"))
COV = 0.7 * np.eye(5) + 0.3
GAPS = pd.DataFrame({"b": [1, 1], "a": [-1, 0], "e": [0, -1]}, ["b - a", "b - e"])
SELECTORS = {
    "top": lambda **more: bp.winners(ARMS, se=1, top=2, **more),
    "hits": lambda **more: bp.winners(ARMS, se=[1, 1, 1, 0.1, 1], threshold=2, **more),
    "correlated": lambda **more: bp.winners(ARMS, cov=COV, **more),
    "function": lambda **more: bp.from_estimates(ARMS, lambda y: y > 2, se=1, **more),
    "contrasts": lambda **more: bp.from_estimates(ARMS, np.argmax, cov=COV, contrasts=GAPS, **more),
    "nothing": lambda **more: bp.winners(ARMS, se=1, threshold=9, **more),
}
CASES = {
    **{f"polyhedral, {name}": (name, 0.0, bp.polyhedral, {}) for name in SELECTORS},
    "signs": ("hits", 0.0, bp.polyhedral, {"given": "signs"}),
    "a contrast": ("top", 0.0, bp.polyhedral, {"contrast": {"b": 1, "d": -1}}),
    "naive": ("top", 0.0, bp.naive, {}),
    "hybrid": ("top", 0.0, bp.hybrid, {}),
    "simultaneous": ("hits", 0.0, bp.simultaneous, {"kind": "bonferroni"}),
    "calibrated": ("hits", 0.0, bp.calibrated, {}),
    "randomized": ("hits", 0.0, bp.randomized, {}),
    "posterior": ("top", 0.0, bp.posterior, {"chains": 2, "draws": 600, "warmup": 200}),
    "carved": ("hits", 0.2, bp.carved, {}),
    "split": ("contrasts", 0.2, bp.split, {}),
}


@cache
def result_of(case):
    name, holdback, method, options = CASES[case]
    return method(SELECTORS[name](holdback=holdback), **options)


def words_on(ax):
    texts = [text.get_text() for text in ax.figure.findobj(plt.Text)]
    plt.close(ax.figure)
    return " ".join(texts)


def assert_speaks_of_estimates(*texts):
    text = "\n".join(map(str, texts))
    text = re.sub(
        "References\n.*?For the statistician", "", text, flags=re.DOTALL
    )  # papers' titles
    assert not [text[max(hit.start() - 60, 0) : hit.end() + 20] for hit in FORBIDDEN.finditer(text)]
    assert not re.search(r"\{\w+\}", text)


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[pytest.mark.slow] * (c == "posterior")) for c in CASES]
)
def test_every_output_speaks_of_estimates(case, tmp_path):
    result = result_of(case)
    document = json.loads(as_json(result))
    texts = [result, result.adjust(), result._repr_html_(), result.diagnose(), as_csv(result)]
    texts += [document["summary"], document["target"], words_on(result.plot())]
    texts.append(Page.of(result, tmp_path).text)
    assert_speaks_of_estimates(*texts)
    assert result.summary().index.name == "candidate"


def test_the_scan_for_words_finds_those_of_a_regression():
    with pytest.raises(AssertionError):
        assert_speaks_of_estimates(bp.naive(bp.lasso(COV, ARMS.to_numpy(), lam=1.5, sigma=1)))


@pytest.mark.parametrize("case", ["polyhedral, contrasts", "polyhedral, nothing", "carved"])
def test_a_saved_result_keeps_its_words(case, tmp_path):
    result = result_of(case)
    result.save(tmp_path / "fit.nc")
    copy = bp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(copy.summary(), result.summary())
    assert repr(copy) == repr(result)
    assert_speaks_of_estimates(Page.of(copy, tmp_path).text)


def test_the_report_says_what_was_selected_and_what_was_not(tmp_path):
    page = Page.of(result_of("polyhedral, hits"), tmp_path)
    assert "There are estimates for 5 candidates. The selection took 3 of 5 estimates." in page.text
    assert page.column("Nearness to selection") == {"e": "45%", "a": "10%"}
    assert list(page.column("calibrated")) == ["b", "c", "d"]
    contrasts = Page.of(result_of("polyhedral, contrasts"), tmp_path).text
    assert "selected 2 contrasts of 5 estimates by a rule of our own" in contrasts
    assert "left out" not in contrasts


def test_csv_and_json_name_each_candidate():
    result = result_of("hybrid")
    assert as_csv(result).startswith("candidate,estimate,lower,")
    rows = json.loads(as_json(result))["summary"]
    assert [(row["candidate"], row["estimate"]) for row in rows] == [("b", 3.1), ("d", 2.6)]


def test_results_can_be_compared():
    comparison = bp.compare([result_of(case) for case in ("naive", "hybrid", "polyhedral, top")])
    assert comparison.summary().index.names == ["candidate", "method"]
    assert_speaks_of_estimates(comparison, comparison._repr_html_(), words_on(comparison.plot()))


@pytest.mark.parametrize(
    ("case", "shape"),
    [("polyhedral, top", "exact"), ("calibrated", "hpd"), ("carved", "l2"), ("split", "exact")],
)
def test_regions(case, shape):
    result = result_of(case)
    pair = result.summary()["estimate"].iloc[:2]
    region = result.region(pair.index, shape=shape)
    assert region.contains(pair)
    assert not region.contains(pair + 100)
    assert_speaks_of_estimates(region, words_on(region.plot()))


def test_an_infinite_end_has_a_mend_that_applies():
    tied = bp.from_estimates([1e-30, -1], bp.Polyhedron([[-1, 0]]), se=1)
    assert_speaks_of_estimates(result := bp.polyhedral(tied))
    assert "hybrid gives finite intervals" in str(result)


def test_the_guarantee_of_hybrid_is_on_average():
    assert re.search("Guarantee: exact.*, on average over selections", str(result_of("hybrid")))
    assert "on average" not in str(result_of("polyhedral, top"))


def test_plug_in_takes_the_true_values_of_all_the_candidates_or_of_the_selected():
    selection, truth = SELECTORS["hits"](), np.array([0, 2, -1, 2.5, 1])
    of_all, of_rows = (bp.plug_in(selection, mean, given="signs") for mean in (truth, truth[1:4]))
    pd.testing.assert_frame_equal(of_all.summary(), of_rows.summary())
    assert_speaks_of_estimates(of_all)


def test_the_selective_mle_names_candidates():
    assert bp.selective_mle(SELECTORS["top"]()).index.name == "candidate"


REFUSED = {
    "stable": bp.stable,
    "truncated_t": bp.truncated_t,
    "step_tests": bp.step_tests,
    "predictive": bp.predictive,
    "randomization_model": bp.randomization_model,
    "goodness_of_fit": bp.goodness_of_fit,
    "f_test": lambda selection: bp.f_test(selection, ["a"]),
    "inclusion": lambda selection: bp.polyhedral(selection, given="inclusion"),
}


@pytest.mark.parametrize("method", REFUSED.values(), ids=REFUSED)
def test_a_method_that_needs_a_regression_names_the_cause_and_the_mend(method):
    with pytest.raises(bp.InputError, match=r"(fitted|linear) model.*polyhedral") as caught:
        method(SELECTORS["top"]())
    assert_speaks_of_estimates(caught.value)


@pytest.mark.parametrize(
    "slip",
    [
        lambda: result_of("polyhedral, top").region(["a"], shape="exact"),
        lambda: result_of("polyhedral, top").region(shape="l2"),
        lambda: result_of("polyhedral, top").region(contrast=[1, 2, 3]),
        lambda: result_of("polyhedral, top").region(contrast=[[1, 1], [2, 2]], shape="exact"),
        lambda: result_of("polyhedral, top").plot(["b", "b"]),
        lambda: result_of("polyhedral, nothing").region(),
        lambda: result_of("carved").group_test(),
        lambda: bp.polyhedral(SELECTORS["top"](), contrast={"a": 1}),
        lambda: bp.plug_in(SELECTORS["top"](), np.zeros(4)),
        lambda: bp.posterior(SELECTORS["top"](), prior=1),
        lambda: bp.check_coverage(SELECTORS["top"](), retune=True),
    ],
)
def test_errors_speak_of_estimates(slip):
    with pytest.raises(bp.InputError) as caught:
        slip()
    assert_speaks_of_estimates(caught.value)


@pytest.mark.parametrize("name", ["top", "hits", "contrasts"])
def test_check_event_passes_a_selection(name):
    check = bp.check_event(SELECTORS[name](), draws=100)
    assert check.passed, check
    assert_speaks_of_estimates(check)


def test_check_event_holds_an_event_against_its_selector():
    def honest(X, y):
        return bp.winners(y, cov=COV, top=2)

    def careless(X, y):
        """It reports the largest, and conditions on nothing."""
        picker = pd.DataFrame(np.eye(5)[[y.argmax()]], [f"arm {y.argmax()}"])
        return bp.from_estimates(y, bp.Polyhedron(np.ones(5), 1e9), cov=COV, contrasts=picker)

    assert_speaks_of_estimates(check := bp.check_event(honest, y=ARMS))
    assert check.passed, check
    failed = bp.check_event(careless, y=np.zeros(5)).table["passed"]
    assert not failed["selector"]
    assert not failed["pivot"]


def test_check_coverage_finds_the_winners_curse():
    race = bp.winners(np.linspace(0, 0.5, 20), se=1)
    check = bp.check_coverage(race, methods=["naive", "polyhedral"], replications=60, workers=1)
    assert check.holds == {"naive": False, "polyhedral": True}
    assert [scenario.name for scenario in check.scenarios] == ["what was estimated", "0 for all"]
    assert_speaks_of_estimates(check, list(check.intervals))


def test_check_coverage_draws_again_until_an_event_holds(tmp_path):
    significant = bp.from_estimates([2.1, 0.3], bp.Polyhedron([[-1, 0]], -2), se=1)
    options = {"methods": "polyhedral", "replications": 10, "store": tmp_path / "runs.db"}
    check = bp.check_coverage(significant, coefficients=[1, 0], workers=2, **options)
    assert not check.runs["failed"].any()
    assert check.intervals["target"].tolist() == [1, 0] * 10
    alone = bp.check_coverage(
        significant, coefficients=[1, 0], workers=1, **options | {"store": None}
    )
    pd.testing.assert_frame_equal(alone.intervals, check.intervals)


def test_check_coverage_after_a_holdback():
    check = bp.check_coverage(SELECTORS["hits"](holdback=0.2), replications=3, workers=1)
    assert list(check.holds) == ["naive", "carved", "split"]
    assert not check.runs["failed"].any()


class SparedNames(list):
    """Names that refuse to be read whole."""

    def __iter__(self):
        raise AssertionError("every name was read")


def test_a_thousand_hits_among_a_million_are_quick(tmp_path):
    scores = np.random.default_rng(0).standard_normal(1_000_000).clip(-5, 5)
    scores[::1000] = np.linspace(6, 9, 1000)
    selection = bp.winners(scores, se=1, threshold=5.5)
    given = provenance_of(selection).model.given
    object.__setattr__(given, "names", SparedNames(given.names))
    start = time.process_time()
    result = bp.polyhedral(selection)
    printed = repr(result)
    result.save(tmp_path / "hits.nc")
    page = Page.of(result, tmp_path)
    assert time.process_time() - start < 60
    assert "These are the 25 smallest p-values of 1,000" in printed
    assert "The selection left out 999,000 candidates" in page.text
    assert len(bp.load(tmp_path / "hits.nc").summary()) == 1000
