"""One table in every format, packed or not, and the limit on its size."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt

import bayes_posi as bp
from bayes_posi.design import limits
from bayes_posi.design.frames import checked_data
from bayes_posi.io import packing
from bayes_posi.io.files import read_table

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"dose": RNG.gamma(4, size=24).round(2), "age": RNG.integers(20, 70, 24)})
FRAME = FRAME.assign(site=["east", "west", "north"] * 8, y=RNG.normal(size=24).round(3))
FRAME.loc[5, "dose"] = np.nan
CSV = FRAME.to_csv(index=False).encode()
CELLS = [list(FRAME), *FRAME.astype(object).where(FRAME.notna(), None).to_numpy().tolist()]


def zipped(members):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def write_tar(path):
    with tarfile.open(path, "w:gz") as archive:
        member = tarfile.TarInfo("study/table.csv")
        member.size = len(CSV)
        archive.addfile(member, io.BytesIO(CSV))


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("trial")
    for i, row in enumerate(CELLS):
        for j, cell in enumerate(row):
            sheet.write(i + 2, j + 1, cell)
    book.save(path)


def ods(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = f'<office:spreadsheet><table:table table:name="trial">{rows}</table:table>'
    content = f"<office:body>{body}</office:spreadsheet></office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}>{content}</office:document-content>",
        }
    )


def write_ods(path):
    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        kind = '"string" office:string-value' if isinstance(value, str) else '"float" office:value'
        return f'<table:table-cell office:value-type={kind}="{value}"/>'

    rows = (f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in CELLS)
    path.write_bytes(ods("".join(rows)))


def content(raw):
    return lambda path: path.write_bytes(raw)


PLAIN = FRAME.astype({"site": object}).set_axis(pd.Index(list(FRAME), dtype=object), axis=1)
WRITERS = {
    "gzip": content(gzip.compress(CSV)),
    "gzip, spaces": content(gzip.compress(FRAME.to_string(index=False).encode())),
    "bzip2": content(bz2.compress(CSV)),
    "xz": content(lzma.compress(CSV)),
    "zip": content(zipped({"a/t.csv": CSV, "__MACOSX/a/._t.csv": "", "README.txt": "Hello"})),
    "tar": write_tar,
    "xlsx": lambda path: FRAME.to_excel(path, index=False, engine="openpyxl"),
    "xls": write_xls,
    "ods": write_ods,
    "Parquet": FRAME.to_parquet,
    "zipped Parquet": content(zipped({"t.parquet": FRAME.to_parquet()})),
    "Feather": FRAME.to_feather,
    "Stata 10": lambda path: FRAME.to_stata(path, write_index=False),
    "Stata 14": lambda path: FRAME.to_stata(path, write_index=False, version=118),
    "SPSS": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "SPSS portable": lambda path: pyreadstat.write_por(FRAME, path),
    "SAS": lambda path: pyreadstat.write_sas7bdat(FRAME, path),
    "SAS transport": lambda path: pyreadstat.write_xport(FRAME, path),
    "rds": lambda path: rdata.write_rds(path, PLAIN.set_axis(range(1, 25))),
    "RData": lambda path: rdata.write_rda(path, {"seed": 1, "trial": PLAIN}, compression="xz"),
}


def assert_is_the_table(frame):
    found, expected = (
        checked_data(table.iloc[:, :3], table.iloc[:, 3], missing="drop")
        for table in (frame, FRAME)
    )
    assert [name.lower() for name in found.names] == list(expected.names)
    np.testing.assert_allclose(np.c_[found.X, found.y], np.c_[expected.X, expected.y], rtol=1e-12)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.xlsx"  # the name is never looked at


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_one_table_and_is_refused_when_cut_short(path, kind):
    WRITERS[kind](path)
    assert_is_the_table(bp.read(path))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(bp.InputError):
        bp.read(path)


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_keeps_to_the_limit(path, kind, monkeypatch):
    WRITERS[kind](path)
    monkeypatch.setattr(limits, "MOST_ENTRIES", 90)
    with pytest.raises(bp.InputError, match="too large"):
        bp.read(path)


@pytest.mark.parametrize("pack", [gzip.compress, lambda raw: zipped({"t.csv": raw})])
def test_a_packed_table_is_refused_before_it_is_held(path, pack, monkeypatch):
    path.write_bytes(pack(b"a,b,c,d,y\n" + b"0,1,0,1,1\n" * 1_200_000))
    monkeypatch.setattr(limits, "MOST_ENTRIES", 5 * 10**6)
    monkeypatch.setattr(packing, "_IN_MEMORY", 2**18)
    monkeypatch.setattr(packing, "_CHUNK", 2**16)
    tracemalloc.start()
    with pytest.raises(bp.InputError, match="too large"):
        read_table(path, "y")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * 10**6  # of 12 MB


def test_a_packed_table_that_does_not_stay_in_memory_is_read(path, monkeypatch):
    monkeypatch.setattr(packing, "_IN_MEMORY", 100)
    WRITERS["xz"](path)
    assert_is_the_table(bp.read(path))


def test_repeated_cells_count_towards_the_limit(path):
    cells = '<table:table-cell table:number-columns-repeated="2000" office:value-type="float"/>'
    path.write_bytes(ods(f'<table:table-row table:number-rows-repeated="600000">{cells}'))
    with pytest.raises(bp.InputError, match="600,000 x 2,000"):
        bp.read(path)


def test_sequences_that_r_does_not_spell_out_count_towards_the_limit(path):
    rdata.write_rds(path, pd.DataFrame({"y": [1.0, 2, 4]}, pd.RangeIndex(5, 8)))
    saved = rdata.parser.parse_file(path, expand_altrep=False, extension=".rds")
    assert "compact_intseq" in str(saved)
    raw = gzip.decompress(path.read_bytes())
    three = np.array([3, 5, 1], ">f8").tobytes()
    path.write_bytes(raw.replace(three, np.array([2e9, 5, 1], ">f8").tobytes()))
    with pytest.raises(bp.InputError, match="at least 2,000,000,000"):
        bp.read(path)


@pytest.mark.parametrize("raw", [CSV, gzip.compress(CSV), FRAME.to_parquet()], ids=range(3))
def test_standard_input(raw, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(raw)))
    assert_is_the_table(bp.read("-"))


def test_one_of_several_tables_is_chosen_by_name(path):
    for write in (
        content(zipped({"old": "a,b\n1,2\n", "new": CSV})),
        lambda path: rdata.write_rda(path, {"old": PLAIN[:3], "new": PLAIN}),
    ):
        write(path)
        with pytest.raises(bp.InputError, match=r"'old', 'new'.*--sheet"):
            bp.read(path)
        assert_is_the_table(bp.read(path, sheet="new"))


CODED = pd.DataFrame(
    {"arm": [3, 1, 2, 9] * 6, "age": [*FRAME["age"][1:], 99], "ill": [0, 1, 1] * 8}
)
LABELS = {
    "arm": {1: "placebo", 2: "low", 3: "high", 9: "lost"},
    "age": {99: "refused"},
    "ill": {0: "well", 1: "ill"},
}


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_become_levels_in_the_order_of_their_codes(path, write):
    write(CODED, path, variable_value_labels=LABELS)
    X, y, _, notes, _ = read_table(path, "ill", na_values=["lost"])
    assert checked_data(X, y, missing="drop").names == ("arm[low]", "arm[high]", "age")
    assert list(y) == list(CODED["ill"])
    assert "99 is 'refused' in 'age'" in notes[-1]
    frame = bp.read(path)
    data = checked_data(frame.drop(columns="ill"), frame["ill"])
    assert list(data.y) == list(CODED["ill"])
    assert data.notes[0] == notes[-1]


def test_values_that_a_file_declares_as_missing_are_missing(path):
    pyreadstat.write_sav(CODED, path, missing_ranges={"arm": [9], "age": [{"lo": 98, "hi": 99}]})
    assert list(bp.read(path).isna().sum()) == [6, 1, 0]
    tagged = CODED.astype({"arm": object}).replace({"arm": {9: "a"}})
    pyreadstat.write_dta(tagged, path, missing_user_values={"arm": ["a"]})
    assert list(bp.read(path).isna().sum()) == [6, 0, 0]


@pytest.mark.parametrize("form", ["parquet", "feather"])
def test_numbered_categories_stay_categories(path, form):
    getattr(CODED.astype({"arm": "category"}), f"to_{form}")(path)
    X, y, *_ = read_table(path, "ill")
    assert checked_data(X, y).names == ("arm[2]", "arm[3]", "arm[9]", "age")
