"""Time and memory on sparse and one-byte matrices, against R's cv.glmnet.

    python benchmarks/wide_data.py [forms] [sparse] [genotypes] [families] [coverage]

Each figure comes from a fresh process that loads the data and makes the default calls, so it
includes JAX's compiling. Memory is that process's peak, with the data and the libraries in it.
"""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import show, show_machine
from scipy import sparse

import bayes_posi as bp

EFFECTS = 20
GLMNET = """
suppressMessages(library(glmnet))
arguments <- commandArgs(TRUE)
take <- function(name, what, count, size) readBin(file.path(arguments[1], name), what, count, size)
n <- as.integer(arguments[2]); p <- as.integer(arguments[3]); family <- arguments[4]
if (file.exists(file.path(arguments[1], "indptr"))) {
  starts <- take("indptr", "integer", p + 1, 4)
  X <- new("dgCMatrix", p = starts, i = take("indices", "integer", starts[p + 1], 4),
           x = take("data", "double", starts[p + 1], 8), Dim = c(n, p))
} else X <- matrix(as.double(take("bytes", "integer", n * p, 1)), n, p)
y <- drop(matrix(take("y", "double", 2 * n, 8), n))
if (family == "cox") colnames(y) <- c("time", "status")
set.seed(0)
seconds <- system.time(fit <- cv.glmnet(X, y, family = family))[["elapsed"]]
cat(seconds, fit$nzero[fit$lambda == fit$lambda.1se])
"""
R_FAMILIES = {"logistic": "binomial"}
# A rare feature with a strong effect may separate the data.
OPTIONS = {family: {"estimator": "firth"} for family in ("logistic", "poisson", "cox")}


def sparse_matrix(n: int, p: int, rng: np.random.Generator) -> sparse.csc_array:
    """One entry in a thousand is standard normal."""
    return sparse.random_array(
        (n, p), density=1e-3, format="csc", rng=rng, data_sampler=rng.standard_normal
    )


def genotypes(n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    """Counts of alleles whose frequencies are uniform between 0.05 and 0.5."""
    frequencies = rng.uniform(0.05, 0.5, p)
    return np.array([rng.binomial(2, frequencies).astype(np.int8) for _ in range(n)])


def response(X: np.ndarray, family: str, rng: np.random.Generator) -> np.ndarray:
    """A few features, spread over X, each lie about ten standard errors from zero."""
    n, p = X.shape
    columns = X[:, np.linspace(0, p - 1, EFFECTS).astype(int)]
    columns = columns.toarray() if sparse.issparse(columns) else columns.astype(float)
    lengths = np.linalg.norm(columns - columns.mean(axis=0), axis=0).clip(1)
    eta = columns @ (10 * rng.choice([-1, 1], EFFECTS) / lengths)
    eta -= eta.mean()
    if family == "logistic":
        return 1.0 * (2 * eta + rng.logistic(size=n) > 0)
    if family == "poisson":
        return 1.0 * rng.poisson(np.exp(eta.clip(max=4)))
    if family == "cox":
        event, end = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
        return np.column_stack([np.minimum(event, end), event < end])
    return eta + rng.standard_normal(n)


def run_ours(folder: Path, family: str) -> None:
    """The child process."""
    stored = folder / "X.npz"
    X = sparse.load_npz(stored) if stored.exists() else np.load(folder / "X.npy")
    y, lasso, calibrated = np.load(folder / "y.npy"), bp.lasso, bp.calibrated
    start = time.perf_counter()
    selection = lasso(X, y, family=family, **OPTIONS.get(family, {}))
    middle = time.perf_counter()
    calibrated(selection)
    found = {"selected": len(selection.selected), "lasso s": middle - start}
    found["with calibrated s"] = time.perf_counter() - start
    # On Linux, ru_maxrss starts from the parent's peak.
    status = Path("/proc/self/status")
    lines = status.read_text().split() if status.exists() else []
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found["peak GB"] = (1024 * int(lines[lines.index("VmHWM:") + 1]) if lines else peak) / 1e9
    print(json.dumps(found))


def compare(X: np.ndarray, family: str = "gaussian", with_r: bool = True) -> dict[str, object]:
    y = response(X, family, np.random.default_rng(1))
    row: dict[str, object] = {"X": "{:,} x {:,}".format(*X.shape), "family": family}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "y.npy", y)
        y.T.tofile(folder / "y")
        if sparse.issparse(X):
            sparse.save_npz(folder / "X.npz", X, compressed=False)
            X.data.tofile(folder / "data")
            for part in ("indices", "indptr"):
                getattr(X, part).astype(np.int32).tofile(folder / part)
        else:
            np.save(folder / "X.npy", X)
            (folder / "bytes").write_bytes(X.tobytes(order="F"))
        ours = json.loads(
            subprocess.check_output([sys.executable, __file__, "--run", name, family])
        )
        row |= ours
        if with_r and shutil.which("Rscript"):
            (folder / "run.R").write_text(GLMNET)
            arguments = [folder / "run.R", name, *map(str, X.shape), R_FAMILIES.get(family, family)]
            seconds, size = map(float, subprocess.check_output(["Rscript", *arguments]).split())
            row |= {"cv.glmnet s": seconds, "its selected": size}
            row["ours / cv.glmnet"] = ours["with calibrated s"] / seconds
    return row


def forms() -> list[dict[str, object]]:
    """How far the default selection and its exact intervals are from those of dense doubles."""
    rng, rows = np.random.default_rng(0), []
    counts = genotypes(1000, 3000, rng)
    for title, X in {
        "genotypes": counts,
        "2% of them": counts * (rng.random(counts.shape) < 0.02),
    }.items():
        for family in ("gaussian", "logistic", "poisson", "cox"):
            y = response(X, family, rng)
            with tempfile.TemporaryDirectory() as folder:
                np.save(path := Path(folder, "X.npy"), X.astype(float))
                others = [X, X.astype(np.float32), sparse.csr_array(X), np.load(path, "r")]
                options = {"family": family, **OPTIONS.get(family, {})}
                dense, *fits = (bp.lasso(form, y, **options) for form in (1.0 * X, *others))
                first, *ends = (
                    bp.polyhedral(f).summary()[["lower", "upper"]] for f in (dense, *fits)
                )
            rows.append(
                {"X": title, "family": family, "selected": len(dense.selected)}
                | {"same selection": all(fit.selected == dense.selected for fit in fits)}
                | {"largest gap": max(np.abs(other - first).max(axis=None) for other in ends)}
            )
    return rows


def coverage(count: int = 300) -> list[dict[str, object]]:
    """Of the default call, where each of 3,000 words is in about 12 of 600 documents."""
    hits: dict[bool, list[tuple[int, int]]] = {True: [], False: []}
    for rng in np.random.default_rng(0).spawn(count):
        X = sparse.csc_array(rng.random((600, 3000)) < 0.02, dtype=float)
        mean = X[:, :10] @ (rng.uniform(1, 2.5, 10) * rng.choice([-1, 1], 10))
        with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
            result = bp.infer(X, mean + rng.standard_normal(600), collinear="drop")
        table, used = result.summary(), [int(name[1:]) for name in result.selection.selected]
        truth = np.linalg.lstsq(np.c_[X[:, used].toarray(), np.ones(600)], mean)[0][:-1]
        held = ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()
        for is_true, found in hits.items():
            own = (np.array(used) < 10) == is_true
            found.append((held[own].sum(), own.sum()))
    rows = []
    for is_true, found in hits.items():
        covered, intervals = np.transpose(found)
        share = covered.sum() / intervals.sum()
        error = np.linalg.norm(covered - share * intervals) / intervals.sum()
        rows.append({"real": is_true, "intervals": intervals.sum(), "covered": share, "se": error})
    return rows


def main(parts: list[str]) -> None:
    show_machine()
    rng = np.random.default_rng
    if "forms" in parts:
        show("int8, float32, sparse and memory-mapped X against dense doubles", forms())
    if "sparse" in parts:
        shapes = (20_000, 100_000), (2_000, 100_000), (20_000, 10_000)
        show("Sparse, at 0.1%", [compare(sparse_matrix(*shape, rng(0))) for shape in shapes])
    if "genotypes" in parts:
        show("Genotypes, as int8", [compare(genotypes(3_000, 30_000, rng(0)))])
    if "families" in parts:
        both = sparse_matrix(20_000, 100_000, rng(0)), genotypes(3_000, 30_000, rng(0))
        rows = [
            compare(X, f, f == "logistic") for X in both for f in ("logistic", "poisson", "cox")
        ]
        show("Other families, on the same sparse X and genotypes", rows)
    if "coverage" in parts:
        show("Coverage on sparse 0/1 features, over 300 data sets", coverage())


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        run_ours(Path(sys.argv[2]), sys.argv[3])
    else:
        main(sys.argv[1:] or ["forms", "sparse", "genotypes", "families", "coverage"])
