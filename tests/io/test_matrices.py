"""Matrix Market, npz, npy and R's dgCMatrix: their values, their types and their faults."""

import gzip
import io
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

import bayes_posi as bp
from bayes_posi.cli.main import main
from bayes_posi.io import matrix_files
from bayes_posi.io.files import read_table

DATA = Path(__file__).parents[1] / "data"
RNG = np.random.default_rng(0)
X = RNG.integers(1, 9, (40, 5)) * (RNG.random((40, 5)) < 0.4)
Y = (X[:, 1] + RNG.normal(size=40)).round(3)
NAMES = ["V1", "V2", "V3", "V4", "V5"]
IN_R = [[1.5, 0, 0], [0, 3, 0], [-2, 0, 0], [0, np.nan, 5]]


def saved(write, *values, **options):
    write(file := io.BytesIO(), *values, **options)
    return file.getvalue()


def market(body, kind="coordinate real general"):
    return f"%%MatrixMarket matrix {kind}\n{body}".encode()


def claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(16)


def npz(**changes):
    parts = {"format": "csc", "shape": [2, 2], "data": [1.0], "indices": [0], "indptr": [0, 1, 1]}
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, part in (parts | changes).items():
            archive.writestr(f"{name}.npy", part if type(part) is bytes else saved(np.save, part))
    return file.getvalue()


MTX = saved(mmwrite, sparse.coo_array(X))
SQUARE = X[:5] + X[:5].T


@pytest.fixture
def put(tmp_path):
    def put(content, name="X"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return put


def assert_sparse(frame, expected):
    assert {(type(dtype), dtype.fill_value) for dtype in frame.dtypes} == {(pd.SparseDtype, 0)}
    assert frame.sparse.to_coo().nnz == np.count_nonzero(expected)
    np.testing.assert_array_equal(frame.to_numpy(float), expected)


SPARSE = {
    "mtx": (MTX, X),
    "gzip": (gzip.compress(saved(mmwrite, sparse.coo_array(X / 4))), X / 4),
    "Windows": (b"\xef\xbb\xbf" + MTX.replace(b"\n", b" \r\n").removesuffix(b"\n"), X),
    "pattern": (saved(mmwrite, sparse.coo_array(X), field="pattern"), X != 0),
    "symmetric": (saved(mmwrite, sparse.coo_array(SQUARE), symmetry="symmetric"), SQUARE),
    "booleans": (saved(sparse.save_npz, sparse.csr_array(X > 0)), X > 0),
} | {
    form: (saved(sparse.save_npz, sparse.coo_matrix(X / 4).asformat(form)), X / 4)
    for form in ("csr", "csc", "coo")
}


@pytest.mark.parametrize(("content", "expected"), SPARSE.values(), ids=SPARSE)
def test_a_sparse_file_gives_sparse_columns(put, content, expected):
    frame = bp.read(put(content))
    assert list(frame) == NAMES
    assert_sparse(frame, expected)
    assert_sparse(bp.read(put(content), transpose=True), expected.T)


DENSE = {
    "array": (saved(mmwrite, X / 4), X / 4),
    "symmetric array": (saved(mmwrite, SQUARE / 4, symmetry="symmetric"), SQUARE / 4),
    "npy": (saved(np.save, X.astype("i1")), X.astype("i1")),
    "big-endian": (saved(np.save, np.asfortranarray(X, ">f4")), X.astype("f4")),
    "npz": (saved(np.savez_compressed, X.astype("f4")), X.astype("f4")),
}


@pytest.mark.parametrize(("content", "expected"), DENSE.values(), ids=DENSE)
def test_a_dense_matrix_keeps_its_type(put, content, expected):
    np.testing.assert_array_equal(bp.read(put(content)).to_numpy(), expected, strict=True)


FAULTS = {
    "cut": (MTX[: len(MTX) // 2], "cut short"),
    "cut triangle": (market("2 2\n1\n2\n", "array real symmetric"), "cut short"),
    "entries": (market("9 9 1000000000000\n1 1 1\n"), "claims 1,000,000,000,000 entries"),
    "array": (market("900000 900000\n1\n", "array real general"), "cut short"),
    "columns": (market("9 1000000000000 1\n1 1 1\n"), "too large"),
    "empty": (market("0 2\n", "array real general"), "no data"),
    "index": (market("2 2 1\n3 1 1\n"), "Line 3: Row index out of bounds"),
    "comma": (market("% note\n2 2 1\n1 1 1,5\n"), "Line 4 .* '1 1 1,5'"),
    "fraction": (market("2 2 1\n1 1 1.5\n", "coordinate integer general"), "a whole number"),
    "NUL": (market("2 2 1\n1 1 1\0\0"), "Line 3"),
    "UTF-16": (MTX.decode().encode("utf-16"), "UTF-16"),
    "oblong": (market("2 3 1\n1 1 1\n", "coordinate real symmetric"), "not square"),
    "complex": (market("2 2 1\n1 1 1 1\n", "coordinate complex general"), "complex numbers"),
    "npz cut": (npz()[:-30], "Cannot read"),
    "npz complex": (npz(data=[1j]), "complex numbers"),
    "npz index": (npz(indices=[7]), "damaged SciPy .*indices"),
    "npz pointers": (npz(indptr=[0, 10**8, 0]), "damaged SciPy .*indptr"),
    "npz shape": (npz(format="csr", shape=[2, 10**12]), "too large"),
    "npz claim": (npz(data=claiming((10**12,))), "cut short"),
    "npz pickle": (npz(data=np.array([{}])), "never unpickled"),
    "npy claim": (claiming((10**6, 10**6)), "cut short"),
    "npy pickle": (saved(np.save, np.array([{}])), "never unpickled"),
    "npy cube": (saved(np.save, np.ones((2, 2, 2))), "3 dimensions"),
}


@pytest.mark.parametrize(("content", "message"), FAULTS.values(), ids=FAULTS)
def test_a_faulty_matrix_is_refused_with_its_cause(put, content, message):
    with pytest.raises(bp.InputError, match=message):
        bp.read(put(content))


def test_entries_for_one_cell_are_added_with_a_note(put):
    frame = bp.read(put(market("2 1 2\n1 1 1\n1 1 2\n")))
    assert_sparse(frame, [[3], [0]])
    assert "added" in frame.attrs["reading_notes"][0]


LINES = "".join(f"{value}\n" for value in Y)
RESPONSES = {
    "one column": "y\n" + LINES,
    "a title": "Yields\nY\n" + LINES,
    "no header": LINES,
    "with others": pd.DataFrame({"id": range(100, 140), "y": Y}).to_csv(),
    "xlsx": saved(pd.DataFrame({"y": Y}).to_excel, index=False),
    "npy": saved(np.save, Y),
    "mtx": saved(mmwrite, Y[:, None]),
}


@pytest.mark.parametrize("content", RESPONSES.values(), ids=RESPONSES)
def test_a_response_is_joined_to_a_matrix_by_position(put, content):
    frame = bp.read(put(MTX), response="y", response_file=put(content, "y"))
    np.testing.assert_array_equal(frame.iloc[:, -1].to_numpy(), Y, strict=True)
    assert_sparse(frame.iloc[:, :-1], X)
    assert "by position" in frame.attrs["reading_notes"][-1]


def test_a_response_that_does_not_fit_is_refused(put):
    for count, message in [(39, r"has 40 rows and .* has 39\."), (5, "add --transpose")]:
        with pytest.raises(bp.InputError, match=message):
            bp.read(put(MTX), response="y", response_file=put(saved(np.save, Y[:count]), "y"))
    with pytest.raises(bp.InputError, match="--response-file"):
        bp.read(put(MTX), response="y")


def test_options_reach_the_columns_of_a_matrix(put):
    options = {"response": "v4", "drop": "V2", "categorical": "V3", "na_values": [8, "V1=7"]}
    table = put(pd.DataFrame(X, columns=NAMES).to_csv(index=False), "table")
    frame, expected = bp.read(put(MTX), **options), bp.read(table, **options)
    assert [isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes] == [0, 0, 0, 1]
    assert frame["V5"].isna().sum() == np.sum(X[:, 4] == 8) > 0
    dense = frame.assign(V5=frame["V5"].to_numpy(float))
    pd.testing.assert_frame_equal(dense, expected, check_dtype=False)


def test_a_dgcmatrix_keeps_its_names_and_its_response(put):
    frame = bp.read(DATA / "sparse_list.rds", response="y")
    assert frame.pop("y").to_dict() == {"s1": 0.5, "s2": 1, "s3": 4, "s4": 2}
    assert list(frame) == ["a", "b", "c"]
    assert_sparse(frame, IN_R)
    turned = bp.read(DATA / "sparse.RData", sheet="named", transpose=True, drop="b")
    assert (list(turned.index), list(turned)) == (["a", "c"], ["s1", "s2", "s3", "s4"])
    for sheet, responses in [
        ("named", "id,y\ns4,4\ns2,2\ns3,3\ns1,1\n"),
        ("keyed", "id,y\n11,4\n13,2\n12,3\n14,1\n"),
        ("bare", "y\n1\n2\n3\n4\n"),
        ("dense", "y\n1\n2\n3\n4\n"),
    ]:
        frame = bp.read(DATA / "sparse.RData", sheet=sheet, response_file=put(responses))
        assert list(frame.pop("y")) == [1, 2, 3, 4]
        np.testing.assert_array_equal(frame.to_numpy(float), IN_R)
    for sheet, message in [("outside", "damaged R file.*indices"), ("tall", "too large")]:
        with pytest.raises(bp.InputError, match=message):
            bp.read(DATA / "sparse.RData", sheet=sheet)


@pytest.mark.parametrize("kind", ["sparse", "mapped"])
def test_a_large_matrix_is_neither_made_dense_nor_copied(put, monkeypatch, kind):
    monkeypatch.setattr(matrix_files, "_MAPPED_BYTES", 10**6)
    values = sparse.eye_array(5000, 1000, dtype="f4", format="csr")
    content = (
        saved(sparse.save_npz, values) if kind == "sparse" else saved(np.save, values.toarray())
    )
    path, y = put(content), put(saved(np.save, RNG.normal(size=5000)), "y")
    tracemalloc.start()
    features = read_table(path, "y", ["V1"], response_file=y).X
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert features.shape == (5000, 999)
    assert peak < 8 * 10**6  # of 20 MB
    if kind == "mapped":
        features.iloc[0, 0] = 7
        assert path.read_bytes() == content


def test_the_command_fits_and_predicts_as_from_a_table(put, capsys):
    def run(path, new, *flags):
        flags = [*flags, "--predict", new, "--method", "naive", "--lam", "0.3", "--format", "csv"]
        status = main(["infer", str(path), "--response", "y", *map(str, flags)])
        out, err = capsys.readouterr()
        return err if status else pd.read_csv(io.StringIO(out)).to_numpy(float)

    frame = pd.DataFrame(X, columns=NAMES).assign(age=RNG.normal(size=40), y=Y)
    table, new = put(frame.drop(columns="age").to_csv(index=False), "t"), put(MTX, "new")
    expected = run(table, table)
    assert expected.shape == (40, 4)
    np.testing.assert_allclose(run(table, new), expected)
    beside = "--response-file", put(frame[["age", "y"]].to_csv(index=False), "y")
    np.testing.assert_allclose(run(put(MTX), new, *beside), expected)
    wider = put(saved(np.save, np.c_[X, X]), "wider")
    assert "10 columns without names, and the fit needs 5" in run(put(MTX), wider, *beside)
    whole = put(frame.to_csv(index=False), "whole")
    np.testing.assert_allclose(
        run(put(MTX), whole, *beside, "--unpenalized", "age"),
        run(whole, whole, "--unpenalized", "age"),
    )
