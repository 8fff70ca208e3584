"""PLINK's files, and what a geneticist expects of samples, variants and phenotypes."""

import gzip
import io
import sys

import numpy as np
import pandas as pd
import pytest

import bayes_posi as bp
from bayes_posi.cli.main import main

to_bed = pytest.importorskip("bed_reader").to_bed

FAM = "f1 007 0 0 1 2\nf1 b 0 0 2 1\nf2 c 0 0 0 0\nf2 d 0 0 1 -9\nf3 e 0 0 2 2"
BIM = "1\trs1\t0\t10\tA\tG\n1\trs2\t0\t20\tT\tC\n"
# From the low bits up: 00 is two of A1, 10 is one, 11 is none, and 01 is missing.
BED = b"l\x1b\x01" + bytes([0b00_11_10_00, 0b11, 0b10_10_11_11, 0b00])
COUNTS = np.array([[2, 1, 0, 2, 0], [0, 0, 1, 1, 2]], "i1").T


@pytest.fixture
def study(tmp_path):
    def study(bed=BED, bim=BIM, fam=FAM, phenotypes=None, **options):
        (tmp_path / "g.bed").write_bytes(bed)
        for suffix, content in {"bim": bim, "fam": fam, "txt": phenotypes}.items():
            (tmp_path / f"g.{suffix}").unlink(missing_ok=True)
            if content is not None:
                (tmp_path / f"g.{suffix}").write_text(content)
        response_file = phenotypes and tmp_path / "g.txt"
        return bp.read(tmp_path / "g.bed", response_file=response_file, **options)

    return study


def test_genotypes_count_the_first_allele_in_a_small_type(study):
    frame = study(bim=BIM.replace("\t", " ").replace("\n", "\r\n"))
    assert (list(frame), list(frame.index)) == (["rs1", "rs2"], ["007", "b", "c", "d", "e"])
    np.testing.assert_array_equal(frame.to_numpy(), COUNTS, strict=True)
    gaps = COUNTS.astype("f4")
    gaps[4, 1] = np.nan
    np.testing.assert_array_equal(study(BED[:-1] + b"\x01").to_numpy(), gaps, strict=True)
    assert list(study(response="rs2")["rs2"]) == list(COUNTS[:, 1])


def test_the_fam_gives_its_phenotype_only_when_asked(study):
    frame = study(response="PHENO", categorical="sex")
    assert list(frame["PHENO"].astype(object).fillna("")) == ["case", "control", "", "", "case"]
    assert list(frame["sex"].astype(object).fillna("")) == ["1", "2", "", "1", "2"]
    plain = study(response="pheno", na_values="pheno=")
    assert list(plain["pheno"]) == [2, 1, 0, -9, 2]
    measured = study(fam=FAM + ".5", response="phenotype")
    np.testing.assert_array_equal(measured["phenotype"], [2, 1, 0, np.nan, 2.5])
    with pytest.raises(bp.InputError, match=r"--response-file.*--response phenotype"):
        study(response="height")


ROWS = "f3 e 5.5\nf1 007 1.5\nf2 d -9\nf1 b 0\nf9 z 7\n"


@pytest.mark.parametrize(
    "phenotypes",
    [
        "FID IID y\n" + ROWS,
        ROWS,
        ("#FID IID y\n" + ROWS).replace(" ", "\t"),
        "FID IID y\n" + ROWS + "f8 c 3\n",
        "FID,IID,y\n0,e,5.5\n0,007,1.5\n0,d,NA\n0,b,0\n",
        "#IID y\ne 5.5\n007 1.5\nd -9\nb 0\n",
        "sample,y\ne,5.5\n007,1.5\nd,-9\nb,0\n",
    ],
    ids=["header", "no header", "PLINK 2", "another family", "no families", "IID", "a table"],
)
def test_phenotypes_are_joined_by_sample(study, phenotypes):
    frame = study(phenotypes=phenotypes, response="y")
    assert list(frame) == ["rs1", "rs2", "y"]
    np.testing.assert_array_equal(frame["y"], [1.5, 0, np.nan, np.nan, 5.5])


def test_repeated_ids_get_names_of_their_own(study):
    fam = "".join(f"f{k // 2} {k % 2 + 1} 0 0 0 -9\n" for k in range(5))
    frame = study(fam=fam, phenotypes="f1 2 4.5\nf0 2 3.5\n", response="y")
    assert frame["y"].dropna().to_dict() == {"f0_2": 3.5, "f1_2": 4.5}
    assert list(study(bim=BIM.replace("rs2", "."))) == ["rs1", "1:20:C:T"]
    assert list(study(bim=BIM.replace("rs2", "rs1"))) == ["1:10:A:G", "1:20:C:T"]
    assert list(study(bim="1 . 0 10 A G\n" * 2)) == ["1:10:A:G", "1:10:A:G.2"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bed": BED[:-1]}, "has 6 bytes, but the 5 samples .* 2 variants .* need 7"),
        ({"bed": b"l\x1b\x10" + BED[3:]}, "--make-bed"),
        ({"bed": gzip.compress(BED)}, "packed"),
        ({"bim": None}, r"g\.bim: No such file"),
        ({"fam": FAM.replace("b 0 0", "b 0")}, "Row 2 .* six fields"),
        ({"transpose": True}, "Leave out --transpose"),
        ({"phenotypes": "y\n1\n2\n3\n4\n5\n", "response": "y"}, "never by position"),
    ],
)
def test_faults_are_named(study, change, message):
    with pytest.raises(bp.InputError, match=message):
        study(**change)


def test_without_its_package_the_extra_is_named(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "bed_reader", None)
    with pytest.raises(bp.InputError, match=r"bayes-posi\[plink\]"):
        study()


def test_new_samples_are_predicted_whichever_allele_their_file_counts(tmp_path, capsys):
    rng = np.random.default_rng(0)
    counts, age = rng.integers(0, 3, (60, 3)).astype("i1"), rng.normal(size=60)
    y, ids = 2 * counts[:, 1] + age + rng.normal(size=60), [f"s{k}" for k in range(60)]
    table = pd.DataFrame({"FID": 0, "IID": ids, "age": age, "unused": y, "y": y})
    table[::-1].to_csv(tmp_path / "pheno", sep=" ", index=False)

    def write(name, values, rows, first, second):
        facts = {"iid": ids[rows], "allele_1": list(first), "allele_2": list(second)}
        to_bed(tmp_path / name, values[rows], facts)
        return str(tmp_path / name)

    flags = ["infer", write("fit.bed", counts, slice(50), "AAA", "GGG"), "--response", "y"]
    flags += ["--response-file", str(tmp_path / "pheno"), "--unpenalized", "age"]
    flags += ["--lam", "0.4", "--method", "naive", "--format", "csv", "--predict"]
    flipped = np.where([False, True, False], 2 - counts, counts)
    assert not main([*flags, write("new.bed", flipped, slice(50, 60), "AGA", "GAG")])
    found = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    used = np.c_[np.ones(60), counts[:, 1], age]
    assert list(found.index) == ids[50:]
    expected = used[50:] @ np.linalg.lstsq(used[:50], y[:50])[0]
    np.testing.assert_allclose(found["estimate"], expected, rtol=1e-4)
    assert main([*flags, write("new.bed", counts, slice(50, 60), "ATA", "GCG")]) == 2
    assert "has the alleles T/C" in capsys.readouterr().err
