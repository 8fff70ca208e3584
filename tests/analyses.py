"""One simulated table for each combination of options, and its analysis in a comparable form.

To add an option, give its values in `OPTIONS`. That is all for a plain argument of the selector
which has a flag of the same name. One that needs a column also needs a line in `analysis_of`.
"""

import inspect
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_posi as bp
from bayes_posi.core.selection import any_problem_of

# The cover favours an option's first value, so put the quickest first.
OPTIONS = {
    "family": ("gaussian", "logistic", "poisson", "cox"),
    "errors": ("constant", "robust", "clustered", "two-way"),
    "groups": ("none", "categories", "named"),
    "categories": (1, 0, 2),
    "holdback": (0.0, 0.2),
    "weights": (False, True),
    "offset": (False, True),
    "missing": ("error", "drop", "impute"),
    "intercept": (True, False),
    "unpenalized": (None, "age"),
    "role": (None, "absorb", "trials", "exposure", "strata", "entry"),
    "estimator": ("refit", "firth"),
    "formula": (False, True),
}
# For each role that only one family takes: that family, and its column.
ROLES = {
    "absorb": ("gaussian", "ward"),
    "trials": ("logistic", "tries"),
    "exposure": ("poisson", "years"),
    "strata": ("cox", "region"),
    "entry": ("cox", "start"),
}
FORBIDDEN = [
    *(
        {"family": family, "role": role}
        for role, (own, _) in ROLES.items()
        for family in OPTIONS["family"]
        if family != own
    ),
    *(
        linear | other
        for linear in ({"family": "gaussian"}, {"role": "absorb"})
        for other in ({"offset": True}, {"estimator": "firth"})
    ),
]

LAM = 0.1
ROWS = 150
NUMBERS = ["dose", "ldl", "hdl", "age", "noise"]
LEVELS = {"arm": ["control", "low", "top"], "site": ["east", "north", "west"]}


@dataclass(frozen=True)
class Analysis:
    """`roles` maps an argument, such as `cluster`, to its columns of `table`."""

    table: pd.DataFrame
    features: list
    response: list
    selector: object
    roles: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    by_formula: bool = False

    def given(self, **options):
        return replace(self, options=self.options | options)

    @property
    def is_centred(self):
        """Whether a constant added to the linear predictor has no effect."""
        return (
            self.options["intercept"] or self.options["family"] == "cox" or "absorb" in self.roles
        )

    @property
    def formula(self):
        return f"{' + '.join(self.response)} ~ {' + '.join(self.features)}"

    def select(self):
        if self.by_formula:
            return self.selector(self.formula, self.table, **self.roles, **self.options)
        X, y = self.table[self.features], self.table[self.response].squeeze(axis=1)
        columns = {role: self.table[names].squeeze(axis=1) for role, names in self.roles.items()}
        return self.selector(X, y, **columns, **self.options)

    def command(self, path):
        """The arguments that do the same to the table, which is written to `path`."""
        used = dict.fromkeys(chain(self.features, self.response, *self.roles.values()))
        self.table[list(self.table if self.by_formula else used)].to_csv(path, index=False)
        words = ["infer", str(path), "--select", self.selector.__name__]
        for flag, name in zip(("--response", "--event"), self.response, strict=False):
            words += [] if self.by_formula else [flag, name]
        words += ["--formula", self.formula] * self.by_formula
        for role, names in self.roles.items():
            words += [f"--{role}".replace("sample_weight", "weights"), *names]
        for name, value in self.options.items():
            if name == "penalty_weights":
                words += ["--unpenalized", *value]
            elif isinstance(value, bool):
                default = inspect.signature(self.selector).parameters[name].default
                words += [f"--{'no-' * default}{name}"] * (value != default)
            else:
                words += [f"--{name.replace('_', '-')}", str(value)]
        return words


def analysis_of(case):
    options = {"lam": LAM} | case
    features = [*NUMBERS[:2], *list(LEVELS)[: options.pop("categories")], *NUMBERS[2:]]
    roles = {"sample_weight": ["count"]} if options.pop("weights") else {}
    if options.pop("offset"):
        roles["offset"] = ["log_exposure"]
    if clusters := {"clustered": ["clinic"], "two-way": ["clinic", "week"]}.get(case["errors"]):
        roles["cluster"], options["errors"] = clusters, "robust"
    if role := options.pop("role"):
        roles[role] = [ROLES[role][1]]
    if kept := options.pop("unpenalized"):
        options["penalty_weights"] = {kept: 0}
    selector = bp.lasso if options.pop("groups") == "none" else bp.group_lasso
    if case["groups"] == "named":
        options["groups"] = {"lipids": ["ldl", "hdl"]}
    table = _table(case["family"], features, roles)
    if case["missing"] != "error":
        for row, name in enumerate(["y", *features[:3], *chain(*roles.values())]):
            table[name] = table[name].mask(table.index == 7 * row + 3)
    response = ["y", "event"] if case["family"] == "cox" else ["y"]
    by_formula = options.pop("formula")
    return Analysis(table, features, response, selector, roles, options, by_formula)


def _table(family, features, roles):
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal((ROWS, 5)) + 0.4 * rng.standard_normal((ROWS, 1))
    table = pd.DataFrame(numbers, columns=NUMBERS)
    for name, levels in LEVELS.items():
        table[name] = pd.Categorical(rng.choice(levels, ROWS), levels)
    clinics = rng.integers(30, size=ROWS)
    table["clinic"], table["count"] = [f"c{k}" for k in clinics], rng.integers(1, 4, ROWS)
    table["log_exposure"] = rng.uniform(-0.5, 0.5, ROWS)
    eta = numbers @ [1.0, -0.7, 0.2, 0.1, 0] + ("offset" in roles) * table["log_exposure"]
    eta += ("arm" in features) * np.array([-0.9, 0, 1.1])[table["arm"].cat.codes]
    eta += ("site" in features) * 0.5 * (table["site"] == "west")
    table["y"] = {
        "gaussian": (eta + rng.standard_normal(ROWS)) / 2,
        "logistic": 1 * (rng.random(ROWS) < expit(1.3 * eta)),
        "poisson": rng.poisson(np.exp(eta / 2)),
        "cox": np.ceil(20 * rng.exponential(np.exp(-eta))),  # with ties
    }[family]
    table["event"], table["tries"] = 1 * (rng.random(ROWS) < 0.8), rng.integers(1, 5, ROWS)
    for name, count in {"ward": 12, "week": 25, "region": 3}.items():
        table[name] = rng.integers(count, size=ROWS)
    table["years"], table["start"] = rng.uniform(0.7, 1.5, ROWS), table["y"] * rng.random(ROWS) // 2
    if "trials" in roles:
        table["y"] = rng.binomial(table["tries"], expit(1.3 * eta))
    return table


@dataclass(frozen=True)
class Outcome:
    """`tables` have a row for each feature, and `numbers` have no units."""

    selected: frozenset
    lam: float
    tables: dict
    numbers: dict


def methods_for(case):
    """Those that suit it and draw nothing."""
    return [bp.naive, *([bp.carved, bp.split] if case["holdback"] else [bp.polyhedral])]


def outcome_of(selection, results):
    fit = {"coef": selection.coef[selection.active_set], "estimate": selection.estimate}
    fit["standard_error"] = any_problem_of(selection).standard_errors
    tables = {"selection": pd.DataFrame(fit, selection.selected)}
    tables |= {result.method: result.summary() for result in results}
    numbers = {}
    for result in results:
        tests = result.settings.get("group_tests", {})
        if result.method in ("polyhedral", "split"):
            tests = tests | {"all": result.group_test()._asdict()}
        numbers |= {(result.method, name, k): v for name in tests for k, v in tests[name].items()}
    return Outcome(frozenset(selection.selected), selection.lam, tables, numbers)


def rescaled(outcome, factors):
    """The outcome in which each feature that `factors` names has its coefficient times that."""
    tables = {}
    for name, table in outcome.tables.items():
        by_row = np.array([factors.get(feature, 1.0) for feature in table.index])
        table = table.copy()
        for column in table.columns.drop("p_value", errors="ignore"):
            table[column] *= np.abs(by_row) if column == "standard_error" else by_row
        if "lower" in table:
            table[["lower", "upper"]] = np.sort(table[["lower", "upper"]], axis=1)
        tables[name] = table
    return replace(outcome, tables=tables)


def assert_same(found, expected, tolerance=1e-6):
    """All that `expected` holds. A coefficient may be off by `tolerance` standard errors."""
    assert found.selected == expected.selected
    errors = expected.tables["selection"]["standard_error"]
    np.testing.assert_allclose(found.lam, expected.lam, rtol=tolerance)
    for name, table in expected.tables.items():
        for column, values in table.items():
            own, where = found.tables[name].loc[table.index, column], f"{column} of {name}"
            if column == "p_value":
                _assert_same_p_values(own, values, tolerance, where)
            else:
                close = {"rtol": tolerance, "atol": tolerance, "err_msg": where}
                np.testing.assert_allclose(own / errors, values / errors, **close, equal_nan=False)
    for key, value in expected.numbers.items():
        _assert_same_p_values(found.numbers[key], value, tolerance, str(key))


def _assert_same_p_values(found, expected, tolerance, where):
    """By their logarithms, so that small ones count as much."""
    logs = np.log(np.maximum([found, expected], 1e-300))
    np.testing.assert_allclose(
        *logs, rtol=tolerance, atol=tolerance, equal_nan=False, err_msg=where
    )
