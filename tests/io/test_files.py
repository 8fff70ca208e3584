import gzip
import io

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

import bayes_posi as bp
from bayes_posi.io import packing
from bayes_posi.io.files import read_table

CLEAN = "größe,dose,y\n1.5,2,0.25\n-3.25,4,1.5\n0.5,7,-2.0\n"
ROWS = CLEAN.splitlines()

SAME_TABLE = {
    "clean": CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "aligned": CLEAN.replace(",", "   ").replace("\n", "\n  ").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "title and blanks": ("Trial 3,,\n\n" + CLEAN.replace("\n", "\n,,\n")).encode(),
    "trailing commas": CLEAN.replace("\n", ",\n").encode(),
    "pandas index": "\n".join(f"{k or ''},{row}" for k, row in enumerate(ROWS)).encode(),
    "R row names": "\n".join([ROWS[0], *(f'"r",{row}' for row in ROWS[1:])]).encode(),
    "a title with a comma": ("Study of doses, 2020\n" + CLEAN).encode(),
    "a long title": ("A title of many words\n" + CLEAN.replace(",", " ")).encode(),
    "commas after the rows": (ROWS[0] + "\n" + ",\n".join([*ROWS[1:], ""])).encode(),
    "capitals": CLEAN.replace("y", " Y").encode(),
}


def read(tmp_path, content, response="y", drop=()):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, response, drop)


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_every_form_gives_the_clean_table(tmp_path, content):
    X, y, *_ = read(tmp_path, content)
    assert list(X.columns) == ["größe", "dose"]
    np.testing.assert_array_equal(X, [[1.5, 2], [-3.25, 4], [0.5, 7]])
    np.testing.assert_array_equal(y, [0.25, 1.5, -2.0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data"),
        ("y\n1\n2\n", "only one column"),
        (CLEAN.replace("y", "yy"), "Did you mean 'yy'"),
        (CLEAN.replace("dose", "y"), "several columns named 'y'"),
        (CLEAN.split("\n", 1)[1], "Add a header row"),
        (CLEAN + "1,2\n", "Line 5 .* has 2 fields"),
        (CLEAN + "1,2,3,4\n", "Line 5 .* has 4 fields"),
        ("x\ty\n1,234\t2\n5,678\t3\n", "decimals or thousands"),
        (gzip.compress(CLEAN.encode())[:-9], "Cannot read"),
        ("x;y\n1.020;0,5\n987;2,25\n", "'1.020' could mark thousands"),
        (CLEAN.replace("dose,", ""), "header names 2"),
        (CLEAN + "-1.25,13,-0.25\n", "looks like totals"),
        (",x,y\na,1,2\nb,2,5\nc,3,3\nMean,2,3.3\n", "looks like totals"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_unreadable_files_name_the_cause(tmp_path, content, message):
    with pytest.raises(bp.InputError, match=message):
        read(tmp_path, content)


def workbook(*sheets):
    book, saved = Workbook(), io.BytesIO()
    for k, rows in enumerate(sheets):
        sheet = book.create_sheet(f"trial {k}")
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


FRAME = pd.read_csv(io.StringIO(CLEAN))
CELLS = [list(FRAME), *FRAME.to_numpy().tolist()]


@pytest.mark.parametrize(
    "content",
    [
        workbook(CELLS),
        workbook([["Read me"], ["a", "b"]], [["Trial", "of", 2020], *CELLS]),
        workbook([["Trial 3"], [], *([None, None, *row] for row in CELLS), []]),
        workbook([[k or None, *row] for k, row in enumerate(CELLS)]),
        FRAME.to_parquet(),
        gzip.compress(FRAME.set_axis(["a", "b", "c"]).to_parquet()),
        CLEAN.replace("dose", '"dose\n"').encode(),
    ],
    ids=[
        "xlsx",
        "xlsx with notes",
        "xlsx with a title",
        "xlsx with row names",
        "Parquet",
        "indexed",
        "wrapped name",
    ],
)
def test_workbooks_and_parquet_give_the_clean_table(tmp_path, content):
    test_every_form_gives_the_clean_table(tmp_path, content)


def test_what_is_ambiguous_takes_an_option(tmp_path):
    path = tmp_path / "table"
    path.write_bytes(workbook(CELLS[:2], CELLS))
    with pytest.raises(bp.InputError, match=r"'trial 0', 'trial 1'.*--sheet"):
        read_table(path, "y")
    assert read_table(path, "y", sheet="trial 1").X.shape == (3, 2)
    path.write_bytes("доза,вес\n1,2\n3,5\n".encode("cp1251"))
    with pytest.raises(bp.InputError, match="--encoding"):
        read_table(path, "доза")
    assert list(read_table(path, "доза", encoding="cp1251").y) == [1, 3]
    for content in (workbook(CELLS)[:-40], FRAME.to_parquet()[:-40]):
        with pytest.raises(bp.InputError, match=r"damaged (xlsx|Parquet)"):
            read(tmp_path, content)


@pytest.mark.parametrize("form", [str, lambda text: text.replace(",", ";").replace(".", ",")])
def test_a_stray_word_is_reported_with_its_line(tmp_path, form):
    X, y, *_ = read(tmp_path, form("Trial\n\n" + CLEAN.replace("0.5,7", "lost,7")))
    with pytest.raises(bp.InputError, match=r"'größe'.*row 3 \(line 6\) holds 'lost'"):
        bp.lasso(X, y)


def test_codes_weights_and_the_level_none(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("site,drug,w,y\n2,None,1,1\n10,Low,2,3\n2,None,1,2\n10,Low,3,7\n,Low,1,1\n")
    X, y, special, *_ = read_table(path, "y", ["drug"], categorical=["Site"], special={"-w": "w"})
    weights = special["-w"]
    selection = bp.lasso(X, y, lam=0.1, sigma=1, sample_weight=weights, missing="drop")
    assert selection.selected == ["site[10]"]
    assert selection.estimate == pytest.approx(27 / 5 - 1.5)
    assert read_table(path, "y").X["drug"].notna().all()


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "MOST_BYTES", 1000)
    with pytest.raises(bp.InputError, match="too large"):
        read(tmp_path, gzip.compress(CLEAN.encode() * 100))


def test_text_in_cells_is_not_taken_for_delimiters_or_numbers(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text('gene,tags,version,y\n0|1,"u;v",1.10,1\n1|1,"u;w",1.1,2\n0|1,"u;v",1.10,4\n')
    X = read_table(path, "y", categorical=["version"]).X
    assert X.iloc[0].tolist() == ["0|1", "u;v", "1.10"]
    assert X["version"].nunique() == 2
