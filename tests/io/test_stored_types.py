"""What a file's own types, labels and parts mean: tables, dates, durations and codes."""

import json
import shlex
import zipfile
from datetime import timedelta

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from openpyxl import Workbook

import bayes_posi as bp
from bayes_posi.cli.main import main

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RNG.normal(size=40), "y": RNG.exponential(size=40)}).round(2)
FRAME.columns = FRAME.columns.astype(object)
SAV, DTA, XPT = pyreadstat.write_sav, pyreadstat.write_dta, pyreadstat.write_xport


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_several_data_sets_is_like_a_workbook(path, version):
    tables, raw = (
        {"BASE": FRAME[["x"]][:7], "TRIAL": FRAME, "PILOT": FRAME[:9].add_prefix("p")},
        b"",
    )
    for name, table in tables.items():
        XPT(table, path, table_name=name, file_format_version=version)
        raw += path.read_bytes()[240 * bool(raw) :]
    path.write_bytes(raw)
    with pytest.raises(bp.InputError, match=r"'BASE', 'TRIAL', 'PILOT'.*--sheet"):
        bp.read(path)
    np.testing.assert_allclose(bp.read(path, response="y"), FRAME)
    for name, table in tables.items():
        np.testing.assert_allclose(bp.read(path, sheet=name.lower()), table)


@pytest.mark.parametrize("name", ["licensed.csv", "license.csv", "licences.txt", "readme_1.csv"])
def test_a_table_in_an_archive_is_not_taken_for_its_licence(path, name):
    with zipfile.ZipFile(path, "w") as archive:
        for member in (name, "LICENSE", "README.md"):
            archive.writestr(member, FRAME.to_csv(index=False))
    assert "and not 'LICENSE', 'README.md'" in bp.read(path).attrs["reading_notes"][0]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("pilot.csv", "x,y\n1,2\n")
    with pytest.raises(bp.InputError, match=f"holds several files: '{name}', 'pilot.csv'"):
        bp.read(path)


SECONDS = [3600.0, 30 * 3600.0, np.nan, 90.0]


@pytest.mark.parametrize(
    ("write", "form", "unit"),
    [(SAV, "TIME8", 1), (SAV, "DTIME11", 1), (XPT, "HHMM5", 1), (DTA, "%tcHH:MM:SS", 1000)],
)
def test_a_duration_is_a_number_of_seconds(path, write, form, unit):
    write(pd.DataFrame({"stay": np.multiply(SECONDS, unit)}), path, variable_format={"stay": form})
    frame = bp.read(path)
    np.testing.assert_allclose(frame["stay"], SECONDS)
    assert "'stay' were read as seconds" in frame.attrs["reading_notes"][0]


def write_book(path, rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


def test_a_duration_in_a_workbook_is_a_number_of_seconds(path):
    write_book(path, [["stay", "y"], [timedelta(hours=30), 1], [timedelta(minutes=5), 4]])
    frame = bp.read(path)
    assert list(frame["stay"]) == [108000, 300]
    assert "'stay' were read as seconds" in frame.attrs["reading_notes"][0]


DAYS = 22371  # from 1960 to 1 April 2021
SPSS_SECONDS = (DAYS + 137775) * 86400


@pytest.mark.parametrize(
    ("write", "form", "number", "day"),
    [
        (DTA, "%tdnn/dd/CCYY", DAYS, 1),
        (DTA, "%-tdMonth_dd,_CCYY", DAYS, 1),
        (DTA, "%tcDDmonCCYY_HH:MM", DAYS * 864e5, 1),
        (DTA, "%tcHH:MM", DAYS * 864e5, 1),
        (DTA, "%tm", 61 * 12 + 3, 1),
        (DTA, "%tq", 61 * 4 + 1, 1),
        (DTA, "%tw", 61 * 52 + 13, 2),
        (SAV, "MOYR8", SPSS_SECONDS, 1),
        (SAV, "QYR8", SPSS_SECONDS, 1),
        (XPT, "MONYY7", DAYS, 1),
        (XPT, "WORDDATE18", DAYS, 1),
        (XPT, "DTDATE9", DAYS * 86400, 1),
    ],
)
def test_a_date_is_a_date_however_it_is_displayed(path, write, form, number, day):
    write(FRAME[:2].assign(x=[number, np.nan]), path, variable_format={"x": form})
    frame = bp.read(path)
    assert list(frame["x"]) == [pd.Timestamp(2021, 4, day), pd.NaT]
    assert list(frame["y"]) == pytest.approx(list(FRAME["y"][:2]))


@pytest.mark.parametrize("gap", [None, "?"])
def test_a_workbooks_numbers_are_not_suspected_of_thousands_points(path, gap):
    crp = [1.234, 950, 2.345, 120, 7.125]
    write_book(path, [["crp", "y"], *zip([*crp, gap], [1, 4, 2, 8, 3, 6], strict=True)])
    np.testing.assert_array_equal(bp.read(path, na_values="?")["crp"], [*crp, np.nan])
    write_book(path, [["crp", "y"], *([c if c > 99 else str(c), 1] for c in crp)])
    with pytest.raises(bp.InputError, match="thousands"):
        bp.read(path)


@pytest.mark.parametrize("family", ["cox", "logistic"])
@pytest.mark.parametrize(
    "labels",
    [{1: "Dead", 2: "Alive"}, {0: "Alive", 1: "Dead"}, {0: "Alive", 1: "Dead", 2: "Transplant"}],
    ids=["1 and 2", "0 and 1", "three"],
)
def test_an_event_is_named_by_its_code_or_its_label(path, capsys, labels, family):
    status = np.random.default_rng(1).choice(list(labels), 40)
    SAV(FRAME.assign(status=status), path, variable_value_labels={"status": labels})
    flags = (
        "--response y --event status=" if family == "cox" else "--response status --drop y --event "
    )
    flags = f"--family {family} --lam 0.001 --method naive --format json {flags}"
    y = np.c_[FRAME["y"], status == 1] if family == "cox" else status == 1
    expected = bp.lasso(FRAME[["x"]], y, lam=0.001, family=family).estimate
    for value in ("1", "Dead", "dead", *["status=1"] * (family != "cox")):
        assert main(["infer", str(path), *(flags + value).split()]) == 0
        (row,) = json.loads(capsys.readouterr().out)["summary"]
        assert [row["estimate"]] == pytest.approx(expected)
    assert main(["infer", str(path), *(flags + "Deed").split()]) == 2
    assert "Did you mean 'Dead'" in capsys.readouterr().err


def test_one_note_proposes_the_labelled_codes_that_are_missing(path):
    columns = {
        "age": ([-2, 90, 30, 45, 61], {-2: "Missing", 90: "90 or older"}),
        "agree": ([1, 7, 3, 4, 9], {1: "Not at all", 7: "Completely", 9: "Vet ej"}),
        "hours": ([0, 99, 12, 40, 35], {0: "None", 99: "99 or more"}),
        "mood": ([-3, 3, -1, 0, 8], {-3: "Bad", 3: "Good", 8: "Don't know"}),
    }
    frame = pd.DataFrame({name: values for name, (values, _) in columns.items()})
    SAV(frame, path, variable_value_labels={name: own for name, (_, own) in columns.items()})
    (note,) = bp.read(path).attrs["reading_notes"]
    assert "'age', 'agree', 'hours', 'mood'" in note
    assert note.endswith("--na-values age=-2 agree=9 mood=8")


def test_partly_labelled_integers_with_a_missing_value_stay_numbers(path):
    visits = pd.array([3, None, 99, 0, 5], dtype="Int32")
    DTA(FRAME[:5].assign(visits=visits), path, variable_value_labels={"visits": {99: "Refused"}})
    frame = bp.read(path)
    np.testing.assert_array_equal(frame["visits"], [3, np.nan, 99, 0, 5])
    assert frame.attrs["reading_notes"][0].endswith("--na-values visits=99")


def test_the_advice_for_many_labelled_columns_is_short_and_works(path):
    frame = pd.DataFrame(RNG.integers(20, 60, (9, 60))).add_prefix("q")
    frame.iloc[:2] = [[-1], [-2]]
    labels = {-1: "Don't know", -2: "Refused"}
    SAV(frame, path, variable_value_labels=dict.fromkeys(frame, labels))
    (note,) = bp.read(path).attrs["reading_notes"]
    codes = shlex.split(note.partition("--na-values")[2])
    assert codes == ["Refused", "Don't know"]
    assert (bp.read(path, na_values=codes).isna() == (frame < 0)).all(axis=None)


def integers(*values):
    return np.array(values, ">i4").tobytes()


def replace_in(path, old, new):
    assert path.read_bytes().count(old) == 1
    path.write_bytes(path.read_bytes().replace(old, new))


NULL, FUNCTION = 254, 1027  # in R's serialization, as are the numbers below
COMPILED = (21, 1, 13, 1, 12, 2, 6, NULL, 0, NULL, 239, NULL, NULL, 0, NULL, 0, NULL, 0, NULL)


@pytest.mark.parametrize(
    "other",
    [
        integers(FUNCTION, 253, NULL, NULL),
        integers(FUNCTION, 250, NULL, *COMPILED),
        integers(1029, 253, 252, NULL),
        integers(24, 4) + b"abcd",
    ],
    ids=["function", "compiled function", "promise", "raw vector"],
)
def test_other_objects_in_a_workspace_are_passed_over(path, other):
    rdata.write_rda(path, {"other": 0.125, "trial": FRAME}, compression=None)
    replace_in(path, integers(14, 1) + np.array(0.125, ">f8").tobytes(), other)
    np.testing.assert_allclose(bp.read(path), FRAME)


def test_a_level_that_is_na_stays_a_level(path):
    levels = pd.Categorical.from_codes([0, 1, 2, -1], pd.Index(["v", "u", "gone"], dtype=object))
    rdata.write_rds(path, FRAME[:4].assign(g=levels), compression=None)
    replace_in(path, integers(4) + b"gone", integers(-1))
    column = bp.read(path)["g"]
    assert list(column.cat.categories) == ["v", "u", "<NA>"]
    assert list(column.cat.codes) == [0, 1, 2, -1]


MATRIX, Y = RNG.normal(size=(40, 3)), FRAME["y"].to_numpy()


@pytest.mark.parametrize(
    "objects",
    [
        {"Example": {"x": MATRIX, "y": Y}},
        {"Example": {"y": Y[:, None], "beta": np.ones(3), "x": MATRIX}},
        {"study": {"data": {"x": MATRIX, "y": Y}}, "other": MATRIX[:5]},
        {"x": MATRIX, "y": Y, "fitted": Y / 2},
    ],
    ids=["glmnet's", "y a matrix", "nested", "no list"],
)
def test_x_and_y_make_one_table(path, objects):
    rdata.write_rda(path, objects)
    frame = bp.read(path, response="y")
    assert list(frame) == ["V1", "V2", "V3", "y"]
    np.testing.assert_allclose(frame, np.c_[MATRIX, Y])
    assert "made of 'x', 'y'" in frame.attrs["reading_notes"][0]


def test_a_list_of_several_tables_needs_a_choice(path):
    rdata.write_rda(path, {"study": {"train": FRAME, "test": FRAME * 2}})
    with pytest.raises(bp.InputError, match=r"'study\$train', 'study\$test'.*--sheet"):
        bp.read(path, response="y")
    np.testing.assert_allclose(bp.read(path, sheet="study$test"), FRAME * 2)


@pytest.mark.parametrize(
    "name",
    [
        "README.en.md",
        "README.Rmd",
        "readme.odt",
        "License_CC-BY.pdf",
        "LICENSE.GPL",
        "license-mit.txt",
    ],
)
def test_a_document_beside_a_table_in_an_archive_is_passed_over(path, name):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(name, "Hello")
        archive.writestr("table.csv", "a,b\n1,2\n3,4\n")
    assert list(bp.read(path)) == ["a", "b"]
