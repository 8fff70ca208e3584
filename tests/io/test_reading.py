"""Files that could be misread, and the flags that say how to read them."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

import bayes_posi as bp
from bayes_posi.cli.main import main

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"dose": RNG.gamma(4, size=30).round(2), "weight": RNG.integers(600, 1600, 30)},
    index=[f"{k:03}" for k in range(30)],
).assign(site=["EU", "NA", "APAC"] * 10)
FRAME["y"] = (2 * FRAME["dose"] + 3 * (FRAME["site"] == "NA") + RNG.normal(size=30)).round(2)
CLEAN = FRAME.assign(site=FRAME["site"].replace("NA", "NAM"))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_text(content if isinstance(content, str) else content.to_csv())
        return tmp_path / name

    return save


@pytest.fixture
def infer(capsys):
    """The estimates, or None after a refusal, and what went to standard error."""

    def run(path, *flags):
        options = ["--response", "y", "--lam", "0.1", "--method", "naive", "--format", "json"]
        status = main(["infer", str(path), *options, *map(str, flags)])
        out, err = capsys.readouterr()
        return None if status else [row["estimate"] for row in json.loads(out)["summary"]], err

    return run


def advice(text):
    return shlex.split(re.search(r"--na-values [^\s)]+", text).group())


@pytest.mark.parametrize("code", [-999, -9, 9999, "?"])
def test_a_code_is_pointed_out_and_can_be_declared(saved, infer, code):
    coded = CLEAN.astype({"dose": object})
    coded.iloc[[3, 17], 0] = code
    expected, _ = infer(saved(CLEAN.drop(index=["003", "017"])))
    found, err = infer(saved(coded))
    assert found != expected
    assert ("(line 5)" if code == "?" else "(lines 5, 19)") in err
    for flags in (["--na-values", code], ["--na-values", "dose=?"] if code == "?" else advice(err)):
        assert infer(saved(coded), "--missing", "drop", *flags)[0] == pytest.approx(expected)
    assert bp.read(saved(coded), na_values={"dose": code})["dose"].isna().sum() == 2


def test_a_dot_is_missing(saved):
    frame = bp.read(saved("x,site,y\n1,a,2\n.,b,3\n2, . ,5\n.a,a,1\n"))
    assert list(frame.isna().sum()) == [2, 1, 0]


def test_the_level_na_can_be_kept(saved, infer):
    expected, _ = infer(saved(CLEAN))
    found, err = infer(saved(FRAME))
    assert found is None
    assert infer(saved(FRAME), *advice(err))[0] == expected
    as_r_writes = bp.read(saved('"x","site"\n1,"EU"\nNA,"NA"\n3,NA\n'))
    assert as_r_writes.isna().to_numpy().tolist() == [[0, 0], [1, 0], [0, 1]]
    assert bp.read(saved('"x","site"\n"1","EU"\n"2","NA"\n'))["site"].hasnans


@pytest.mark.parametrize("delimiter", ";,\t")
@pytest.mark.parametrize(
    "weights", [FRAME["weight"], [*range(900, 929), 1020], 37 * np.arange(30) ** 3 + 120]
)
def test_thousands_points_are_refused(saved, delimiter, weights):
    spelt = CLEAN.assign(weight=[f"{weight:,}".replace(",", ".") for weight in weights])
    path = saved(spelt.to_csv(sep=delimiter))
    with pytest.raises(bp.InputError, match=r"'weight' holds both .* thousands"):
        bp.read(path)
    assert bp.read(path, drop="weight").shape == (30, 3)


def test_three_decimals_are_not_taken_for_thousands(saved):
    sizes = RNG.uniform(1, 900, 30)
    for cells in (
        [f"{size:.3f}" for size in sizes],
        ["0", "500", *(f"{size:.6g}" for size in sizes[2:])],
        ["245.327"] * 3 + [f"{size:.0f}" for size in sizes[3:]],
    ):
        frame = bp.read(saved(CLEAN.assign(weight=cells).to_csv(sep=";")))
        assert list(frame["weight"]) == [float(cell) for cell in cells]
        assert not frame.attrs


def test_points_that_nothing_explains_get_a_note(saved):
    assert "decimal point" in bp.read(saved("x;y\n1.270;3\n2.405;4\n")).attrs["reading_notes"][0]
    lost = FRAME["weight"].where(FRAME["weight"] < 1000, FRAME["weight"] / 1000)
    assert "marked thousands" in bp.lasso(lost, FRAME["y"], lam=0.1).notes[0]


def test_all_problems_come_in_one_refusal(saved, infer):
    frame = CLEAN.astype(object).assign(day="01-Feb-21", name=[f"p{k}" for k in range(30)])
    frame.iloc[2, 0], frame.iloc[4, 3], frame.iloc[6, 1] = "lost", None, np.inf
    _, err = infer(saved(frame.to_csv() + "1,2\nTotal,,,,,,\n"), "--drop", "wieght")
    assert "There are 8 problems" in err
    for part in ("Line 32", "totals", "'wieght'", "'lost'", "a date", "missing", "'name'", "infin"):
        assert part in err


@pytest.mark.parametrize("delimiter", " ,")
def test_numpys_header(tmp_path, delimiter):
    numbers = FRAME[["y", "dose", "weight"]]
    header = f"Trial of doses\n{delimiter.join(numbers)}"
    np.savetxt(tmp_path / "t", numbers, delimiter=delimiter, header=header, footer="The end")
    for response in ("y", None):
        frame = bp.read(tmp_path / "t", response=response)
        assert list(frame) == list(numbers)
        np.testing.assert_allclose(frame, numbers)


def test_formulas_without_values_are_named(tmp_path):
    book = Workbook()
    for row in (["x", "y", "log x"], [1, 2, "=LN(A2)"], [3, 5, "=LN(A3)"]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(bp.InputError, match=r"'log x' has 2 formula.* without a stored value"):
        bp.read(tmp_path / "t.xlsx")
    assert bp.read(tmp_path / "t.xlsx", drop=["log x"]).shape == (2, 2)


def test_features_in_rows(saved, infer, tmp_path):
    expected, _ = infer(saved(CLEAN))
    turned = CLEAN.rename(index="s{}".format).T.rename_axis("gene")
    turned.astype(str).to_parquet(tmp_path / "t.parquet")
    turned.to_excel(tmp_path / "t.xlsx")
    text = saved(turned.to_csv(sep=";").replace(".", ","))
    for path in (text, tmp_path / "t.parquet", tmp_path / "t.xlsx"):
        assert re.search("looks transposed.*--transpose", infer(path)[1])
        assert infer(path, "--transpose")[0] == pytest.approx(expected)
    assert list(bp.read(text, transpose=True, drop="s001").index[:2]) == ["s000", "s002"]


def test_a_response_file_is_joined_by_name(saved, infer):
    expected, _ = infer(saved(CLEAN))
    X, y = CLEAN.drop(columns="y"), CLEAN[["y"]].sample(frac=1, random_state=0).assign(other=1)
    for features, responses, flags in [
        (X, y, []),
        (X, y[["y"]], []),
        (X.rename_axis("ID"), y.rename_axis("id"), ["--drop", "ID"]),
        (X.T, y.rename_axis("sample"), ["--transpose"]),
    ]:
        found, _ = infer(saved(features), "--response-file", saved(responses, "y.csv"), *flags)
        assert found == pytest.approx(expected)
    frame = bp.read(saved(X), response_file=saved(y.drop(index="007"), "y.csv"), response="y")
    pd.testing.assert_series_equal(frame["y"], CLEAN["y"].mask(CLEAN.index == "007"))
    assert "no row for '007'" in frame.attrs["reading_notes"][0]


@pytest.mark.parametrize(
    ("features", "responses", "message"),
    [
        ("a,b\n1,2\n3,4\n", "w,y\n1,2\n3,4\n", "never by position"),
        ("id,b\nu,2\nv,4\n", "y,w\n1,2\n3,4\n", "never by position"),
        ("id,b\nu,2\nv,4\n", "id,y\nu,2\nu,4\n", "'u' is repeated"),
        ("id,b\nu,2\nv,4\n", "id,y\ns,2\nt,4\n", "same names in both"),
        ("gene,s,t\nu,2,1\nv,4,0\n", "id,y\ns,2\nt,4\n", "add --transpose"),
        ("id,y\nu,2\nv,4\n", "id,y\nu,2\nv,4\n", "is in both"),
        (",b\n0,2\n1,4\n", ",y\n0,2\n1,5\n", "joined by position"),
    ],
)
def test_a_doubtful_join_is_never_silent(saved, infer, features, responses, message):
    assert message in infer(saved(features), "--response-file", saved(responses, "y.csv"))[1]


def test_a_category_of_many_levels_is_named_on_reading(saved, infer):
    frame = pd.DataFrame({"clinic": [f"c{k % 210}" for k in range(630)], "y": RNG.normal(size=630)})
    _, err = infer(saved(frame), "--lam", "-1")
    assert err.index("'clinic' has 210 levels") < err.index("lam must be")
