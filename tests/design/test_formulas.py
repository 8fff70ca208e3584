import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayes_posi as bp

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "age": RNG.uniform(20, 70, 120),
        "dose": RNG.lognormal(size=120),
        "site": RNG.choice(["east", "north", "west"], 120),
        "stage": RNG.integers(1, 4, 120),
        "ward": RNG.integers(30, size=120),
    }
)
DATA["y"] = np.sin(DATA.age / 8) + np.log(DATA.dose) + (DATA.site == "west") + RNG.normal(size=120)
EVERYTHING = {"lam": 1e-7}


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("y ~ log(dose) + site * age", None),
        (
            "exp(y / 3) ~ bs(age, df=4) + C(stage):dose",
            "np.exp(y / 3) ~ bs(age, df=4) + C(stage):dose",
        ),
        (
            "y ~ C(site, contr.treatment('north')) + I(age ** 2)",
            "y ~ C(site, Treatment('north')) + I(age ** 2)",
        ),
        ("y ~ . - ward - stage", "y ~ age + dose + site"),
        ("y ~ 0 + site + dose", None),
        ("y ~ (site + dose + age) ** 2", None),
    ],
)
def test_the_fit_is_that_of_statsmodels(ours, theirs):
    peer = smf.ols((theirs or ours).replace("log(", "np.log("), DATA).fit()
    found = bp.lasso(ours, DATA, **EVERYTHING)
    expected = peer.params.drop("Intercept", errors="ignore")
    np.testing.assert_allclose(np.sort(found.estimate), np.sort(expected), rtol=1e-7)


def test_names_are_as_without_a_formula():
    formula = "y ~ C(site, contr.treatment('north')) * age + C(stage) + log(dose)"
    assert bp.lasso(formula, data=DATA, **EVERYTHING).feature_names == [
        *("site[east]", "site[west]", "age", "stage[2]", "stage[3]", "log(dose)"),
        *("site[east]:age", "site[west]:age"),
    ]


def test_a_term_is_one_group_and_has_one_name():
    formula = "y ~ ns(age, df=3) + site * dose"
    groups = bp.group_lasso(formula, DATA, lam=0.05).settings["groups"]
    assert {name: len(kept) for name, kept in groups.items()} == {
        "ns(age, df=3)": 3,
        "site": 2,
        "site:dose": 2,
    }
    kept = bp.lasso(formula, DATA, lam=100, penalty_weights={"site:dose": 0}).selected
    assert kept == ["site[north]:dose", "site[west]:dose"]
    assert bp.lasso(formula, DATA, lam=100, penalty_weights={"site": 0}).selected == groups["site"]


def test_only_the_columns_in_use_cost_rows_and_a_gap_spoils_no_other_row():
    gappy = DATA.assign(ward=np.nan, age=DATA.age.mask(DATA.index < 5), when=pd.Timestamp(0))
    formula = "y ~ poly(age, 2) + scale(age):site + dose"
    found = bp.naive(bp.lasso(formula, gappy, missing="drop", **EVERYTHING))
    expected = bp.naive(bp.lasso(formula, DATA[5:], **EVERYTHING, collinear="drop"))
    assert found.settings["n"] == 115
    np.testing.assert_allclose(found.summary().loc["dose"], expected.summary().loc["dose"])


def test_a_role_may_be_named_and_is_then_no_part_of_the_dot():
    named = bp.lasso("y ~ .", DATA, cluster="ward", sample_weight=DATA.dose, lam=0.05)
    columns = {"cluster": DATA.ward, "sample_weight": DATA.dose}
    plain = bp.lasso(DATA[["age", "site", "stage"]], DATA.y, lam=0.05, **columns)
    pd.testing.assert_frame_equal(bp.naive(named).summary(), bp.naive(plain).summary())


def test_no_name_or_value_is_run(tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    names = [code, f"a`+{{{code}}}+`b", "log", "_column_0_", 'x") + 1']
    hostile = DATA[["y", "dose"]].assign(**{name: RNG.normal(size=120) for name in names})
    hostile["site"] = DATA.site.replace("west", f"{{{code}}}")
    result = bp.infer("y ~ . + log(dose) * .", hostile, method="naive", **EVERYTHING)
    assert set(names) < set(result.selection.feature_names)
    result.save(tmp_path / "fit.nc")
    bp.load(tmp_path / "fit.nc").report(tmp_path / "fit.html")
    assert not (tmp_path / "ran").exists()


def test_odd_names_can_be_written():
    odd = DATA.rename(columns={"age": "age (years)", "dose": "Dose.mg", "stage": "df"})
    found = bp.lasso("y ~ bs(`age (years)`, df=3) + log(Dose.mg) + Q('df')", odd, **EVERYTHING)
    assert found.feature_names[2:] == ["bs(age (years), df=3)[3]", "log(Dose.mg)", "df"]
    assert pickle.loads(pickle.dumps(found)).selected == found.selected


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ agee", "Did you mean 'age'"),
        ("y ~ `agee`", "Did you mean 'age'"),
        ("yy ~ age", "'yy', which is neither"),
        ("y ~ log(age - 30)", r"log\(age - 30\) is not a finite number in \d+ row"),
        ("y ~ age +", "The formula fails at 'age \\+'"),
        ("y ~ log(site)", "fails at 'log\\(site\\)'"),
        ("y ~ age + strata(site)", "Pass it as strata="),
        ("y ~ age | site", "absorb="),
        ("y ~ . - Ward", "Did you mean 'ward'"),
        ("y ~ age * dose - age:Dose", "Did you mean 'dose'"),
        ("y ~ . - site[west]", "is not a column"),
        ("y ~ C(site, levels=['west', 'east'])", r"level\(s\) 'north'"),
        ("y ~ 1", "no feature"),
        ("y ~ y + age", "both sides"),
        ("~ age", "a formula with a response"),
    ],
)
def test_a_fault_is_told_in_the_users_names(formula, message):
    with pytest.raises(bp.InputError, match=message):
        bp.lasso(formula, DATA)


@pytest.mark.parametrize(
    ("function", "options"),
    [(bp.stepwise, {"steps": 2}), (bp.debiased, {}), (bp.double_selection, {"treatment": "site"})],
)
def test_other_functions_of_x_and_y_take_one(function, options):
    X = DATA[["age", "site"]].assign(**{"log(dose)": np.log(DATA.dose)})
    found = function("y ~ age + site + log(dose)", DATA, **options)
    assert repr(found) == repr(function(X, DATA.y, **options))


def test_a_role_that_is_made_from_a_column_leaves_it_in_the_dot():
    assert "dose" in bp.lasso("y ~ .", DATA, sample_weight=1 / DATA.dose, lam=0.05).feature_names


def test_a_column_has_its_methods_and_a_term_is_found_however_it_is_spaced():
    weights = {"ns(age,df=3)": 0, "I(dose-dose.mean())": 0}
    found = bp.lasso("y ~ ns(age,df=3) + I(dose-dose.mean())", DATA, lam=9, penalty_weights=weights)
    assert len(found.selected) == 4
