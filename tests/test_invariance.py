"""Changes that must not matter, under every allowed pair of options.

The options are in `analyses.py`. A change takes an analysis, and returns the changed one with a
function from the first's outcome to the one that is then expected. Changes are made together,
which is several times quicker; a failure names those that also fail alone.
"""

import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from analyses import (
    FORBIDDEN,
    LAM,
    OPTIONS,
    analysis_of,
    assert_same,
    methods_for,
    outcome_of,
    rescaled,
)
from pairwise import pairwise_cover

import bayes_posi as bp
from bayes_posi.cli.main import main

PLAIN = {name: values[0] for name, values in OPTIONS.items()}
COVER = pairwise_cover(OPTIONS, FORBIDDEN)
# Cross-validation is too slow to be paired with everything, so each of its solvers has one case.
CASES = [
    *COVER,
    PLAIN | {"lam": "cvmin", "errors": "clustered", "unpenalized": "age", "missing": "drop"},
    PLAIN | {"lam": "cv1se", "groups": "categories", "weights": True},
]


def _name(case):
    unusual = (f"{name}={value}" for name, value in case.items() if value != PLAIN.get(name))
    return ",".join(unusual) or "plain"


every_case = pytest.mark.parametrize("case", CASES, ids=_name)


def _same(outcome):
    return outcome


def _shuffled(count):
    return np.random.default_rng(1).permutation(count)


def order_of_rows(analysis):
    table = analysis.table.iloc[_shuffled(len(analysis.table))].reset_index(drop=True)
    return replace(analysis, table=table), _same


def order_of_columns(analysis):
    return replace(analysis, features=analysis.features[::-1]), _same


def pandas_index(analysis):
    return replace(analysis, table=analysis.table.set_axis(_shuffled(len(analysis.table)))), _same


def rows_with_gaps(analysis):
    return replace(analysis, table=analysis.table.dropna()).given(missing="error"), _same


def units_of_features(analysis):
    table, units = analysis.table.copy(), {"dose": 1e4, "ldl": -0.03, "age": 1e-5}
    for name, unit in units.items():
        table[name] = unit * (table[name] + 50 * analysis.is_centred)
    factors = {name: 1 / unit for name, unit in units.items()}
    return replace(analysis, table=table), lambda outcome: rescaled(outcome, factors)


def units_of_y(analysis):
    """Of a linear response, or of a Cox model's times."""
    table, options, unit = analysis.table, analysis.options, 3e3
    if options["family"] == "cox":
        return replace(
            analysis, table=table.assign(y=unit * table.y, start=unit * table.start)
        ), _same
    if options["family"] != "gaussian":
        return analysis, _same
    table = table.assign(y=unit * (table["y"] + 20 * analysis.is_centred))
    sized = {k: unit * options[k] for k in ("lam", "sigma") if isinstance(options.get(k), float)}

    def expect(outcome):
        outcome = replace(outcome, lam=unit * outcome.lam)
        return rescaled(outcome, dict.fromkeys(outcome.selected, unit))

    return replace(analysis, table=table).given(**sized), expect


def baseline(analysis):
    """From "control" to "top". Their difference changes sign, and "low" is another contrast."""
    arm = analysis.table["arm"].cat.reorder_categories(["top", "low", "control"])

    def expect(outcome):
        if "arm[top]" not in outcome.selected or not analysis.is_centred:
            return outcome
        outcome, names = rescaled(outcome, {"arm[top]": -1}), {"arm[top]": "arm[control]"}
        tables = {
            name: table.drop("arm[low]", errors="ignore").rename(names)
            for name, table in outcome.tables.items()
        }
        return replace(outcome, selected=outcome.selected ^ {*names, "arm[control]"}, tables=tables)

    return replace(analysis, table=analysis.table.assign(arm=arm)), expect


def repeated_rows(analysis):
    """In place of weights. With robust errors the copies of a row are a cluster."""
    table, roles = analysis.table.reset_index(drop=True), dict(analysis.roles)
    counts = table[roles.pop("sample_weight")[0]].fillna(0).astype(int)
    table = table.assign(row=table.index).loc[table.index.repeat(counts)]
    if analysis.options["errors"] == "robust":
        roles.setdefault("cluster", ["row"])
    return replace(analysis, table=table, roles=roles), _same


CHANGES = (
    *(order_of_rows, order_of_columns, units_of_features, units_of_y),
    *(baseline, repeated_rows, pandas_index, rows_with_gaps),
)


class Matters(NamedTuple):
    """In the cases `where` these `changes` rightly matter, they must not with `instead`."""

    reason: str
    changes: tuple
    where: Callable
    instead: dict
    example: dict  # a case in which the first of them does matter


def _is_centred(case):
    return case["intercept"] or case["family"] == "cox" or case["role"] == "absorb"


RIGHTLY_MATTERS = [
    Matters(
        "filled rows are kept, and each counts once in the filling",
        (rows_with_gaps, repeated_rows),
        lambda case: case["missing"] == "impute",
        instead={"missing": "drop"},
        example={"missing": "impute"},
    ),
    Matters(
        "a sampling weight does not weaken Firth's penalty, as more rows do",
        (repeated_rows,),
        lambda case: case["estimator"] == "firth" and case["errors"] != "constant",
        instead={"estimator": "refit"},
        example={"family": "logistic", "estimator": "firth", "errors": "robust", "weights": True},
    ),
    Matters(
        "absorbed effects take a smaller share of the degrees of freedom of more rows",
        (repeated_rows,),
        lambda case: case["role"] == "absorb" and case["errors"] != "constant",
        instead={"role": None},
        example={"role": "absorb", "errors": "clustered", "weights": True},
    ),
    Matters(
        "a seed deals its noise to the rows in their order",
        (order_of_rows, repeated_rows),
        lambda case: case["holdback"],
        instead={"holdback": 0.0},
        example={"holdback": 0.2},
    ),
    Matters(
        "a seed deals the rows to the folds in their order",
        (order_of_rows, repeated_rows),
        lambda case: isinstance(case.get("lam"), str),
        instead={"lam": LAM},
        example={"lam": "cvmin"},
    ),
    Matters(
        "the plain lasso pools a level that it leaves out with the baseline",
        (baseline,),
        lambda case: case["groups"] == "none" and case["categories"] and _is_centred(case),
        instead={"unpenalized": "arm"},
        example={},
    ),
    Matters(
        "the first category stands in for a missing intercept",
        (order_of_columns,),
        lambda case: case["categories"] > 1 and not _is_centred(case),
        instead={"categories": 1},
        example={"categories": 2, "intercept": False},
    ),
    Matters(
        "a linear model's weight is a precision, so it adds no rows to estimate sigma from",
        (repeated_rows,),
        lambda case: case["family"] == "gaussian" and case["errors"] == "constant",
        instead={"sigma": 0.7},
        example={"weights": True},
    ),
    Matters(
        "Efron's method takes the copies of a row for tied events",
        (repeated_rows,),
        lambda case: case["family"] == "cox",
        instead={"ties": "breslow"},
        example={"weights": True, "family": "cox"},
    ),
]


def _nearest_case(case, change, rules=RIGHTLY_MATTERS):
    """The one in which `change` must not matter."""
    for rule in rules:
        if change in rule.changes and rule.where(case):
            case = case | rule.instead
    return case


@cache
def _selection(options):
    return analysis_of(dict(options)).select()


@cache
def _result(options, method):
    return method(_selection(options))


def result_of(case):
    """By the last of its methods, which tests groups."""
    return _result(tuple(case.items()), methods_for(case)[-1])


def fault_of(case, changes):
    """What is not as expected after these changes; None if all is."""
    analysis, options, methods = analysis_of(case), tuple(case.items()), methods_for(case)
    if repeated_rows in changes and case["errors"] != "constant":
        methods = []  # the standard errors agree, but the degrees of freedom count rows
    expected = outcome_of(_selection(options), [_result(options, method) for method in methods])
    for change in changes:
        analysis, expect = change(analysis)
        expected = expect(expected)
    selection = analysis.select()
    try:
        assert_same(outcome_of(selection, [method(selection) for method in methods]), expected)
    except AssertionError as fault:
        return fault
    return None


def test_the_cover_holds_every_allowed_pair_and_no_other():
    for names in combinations(OPTIONS, 2):
        found = {tuple(case[name] for name in names) for case in COVER}
        for values in product(*(OPTIONS[name] for name in names)):
            assert (values in found) == (dict(zip(names, values, strict=True)) not in FORBIDDEN)


@every_case
def test_changes_that_must_not_matter(case):
    together = defaultdict(list)
    for change in CHANGES:
        if change is not repeated_rows or case["weights"]:
            # After repeated rows less is compared, which must not weaken the check of the others.
            together[tuple(_nearest_case(case, change).items()), change is repeated_rows] += [
                change
            ]
    for (options, _), changes in together.items():
        assert len(_selection(options).selected) >= 2
        if fault := fault_of(dict(options), changes):
            alone = [change.__name__ for change in changes if fault_of(dict(options), [change])]
            pytest.fail(f"With {dict(options)}, these matter: {alone}. {fault}")


@pytest.mark.parametrize("case", [case for case in CASES if case["holdback"]], ids=_name)
def test_other_noise_leaves_the_refit_of_the_same_features(case):
    """What still holds of a holdback when the rows change their order."""
    analysis = analysis_of(case)
    noisy = order_of_rows(analysis)[0].select()
    kept = dict.fromkeys(noisy.selected, 0)
    plain = analysis.given(holdback=0.0, lam=1e3, penalty_weights=kept).select()
    pd.testing.assert_frame_equal(bp.naive(noisy).summary(), bp.naive(plain).summary(), atol=0)


@pytest.mark.parametrize("case", [case for case in CASES if case["role"] != "absorb"], ids=_name)
def test_predictions_do_not_depend_on_the_features_units(case):
    found = []
    for analysis in (analysis_of(case), units_of_features(analysis_of(case))[0]):
        result = methods_for(case)[-1](analysis.select())
        found.append(result.predict(analysis.table.dropna()[:2]))
    pd.testing.assert_frame_equal(*found, rtol=1e-5)


@every_case
def test_a_saved_result_is_the_live_one(case, tmp_path):
    live = result_of(case)
    live.save(tmp_path / "result.nc")
    saved = bp.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(saved.summary(), live.summary(), check_exact=True)
    assert (saved.notes, saved.guarantee) == (live.notes, live.guarantee)
    for group in live.settings.get("group_tests", ()):
        assert saved.group_test(group) == pytest.approx(live.group_test(group), rel=1e-9, abs=0)


@every_case
def test_the_command_gives_what_python_does(case, tmp_path, capsys):
    if case["groups"] == "named":  # no flag names a group
        case = case | {"groups": "categories"}
    result = result_of(case)
    words = analysis_of(case).command(tmp_path / "table.csv")
    assert main([*words, "--method", result.method, "--format", "json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    table = pd.DataFrame(printed["summary"]).set_index("feature").astype(float)
    pd.testing.assert_frame_equal(table, result.summary(), rtol=1e-6, atol=0)
    tests = (found.get("group_tests", {}) for found in (printed["settings"], result.settings))
    pd.testing.assert_frame_equal(*map(pd.DataFrame, tests), rtol=1e-6, atol=0)


@pytest.mark.parametrize("rule", RIGHTLY_MATTERS, ids=lambda rule: rule.reason)
def test_a_change_that_rightly_matters_is_caught(rule):
    case, change = PLAIN | rule.example, rule.changes[0]
    assert fault_of(case, [change])
    assert not fault_of(_nearest_case(case, change, [rule]), [change])


@pytest.mark.parametrize("family", OPTIONS["family"])
def test_a_slight_change_to_one_cell_is_caught(family):
    def one_cell(analysis):
        dose = analysis.table["dose"] + 0.01 * (analysis.table.index == 0)
        return replace(analysis, table=analysis.table.assign(dose=dose)), _same

    assert fault_of(PLAIN | {"family": family}, [one_cell])
