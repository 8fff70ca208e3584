import gzip

import numpy as np
import pytest

import bayes_posi as bp
from bayes_posi.data.files import read_table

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
    "capitals": CLEAN.replace("y", " Y").encode(),
}


def read(tmp_path, content, response="y", drop=()):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, response, drop)


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_every_form_gives_the_clean_table(tmp_path, content):
    X, y, _ = read(tmp_path, content)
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
        (bytes(range(256)), "not a text file"),
    ],
)
def test_unreadable_files_name_the_cause(tmp_path, content, message):
    with pytest.raises(bp.InputError, match=message):
        read(tmp_path, content)


def test_a_row_number_is_not_used_in_silence(tmp_path):
    content = "id,x,y\n" + "".join(f"{k},{k % 3},{k % 5}\n" for k in range(20))
    assert "'id' looks like a row number" in read(tmp_path, content).notes[0]
    assert read(tmp_path, content, drop=["id"]).notes == []
