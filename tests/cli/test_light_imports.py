"""The default sampler runs without the libraries that take longest to load."""

import subprocess
import sys

import pandas as pd
import pytest
from problems import simulate

SCRIPT = """
import sys
from bayes_posi.cli.main import main

for flags in (
    "--response y --drop case time --lam 0.2",
    "--response case --drop y time --lam 0.08 --family logistic",
    "--response time --event case --drop y --lam 0.08 --family cox",
):
    assert main(["infer", sys.argv[1], "--method", "calibrated", *flags.split()]) == 0
    assert not {"numpyro", "arviz", "xarray", "matplotlib"} & set(sys.modules), flags
assert "bayes_posi.kernels.orthant_gibbs" in sys.modules
"""


def test_calibrated_loads_neither_numpyro_nor_arviz(tmp_path):
    X, y = simulate(120, 32, seed=1)  # so many features that all three share one compilation
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y, case=1 * (y > 0), time=1 + y.max() - y)
    frame.to_csv(tmp_path / "data.csv", index=False)
    command = [sys.executable, "-c", SCRIPT, tmp_path / "data.csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("p_value") == 3


@pytest.mark.slow
def test_numpyro_still_works_after_a_diagnosis():
    code = (
        "import bayes_posi as bp; "
        "bp.calibrated(bp.winners([3.0, 1.0, 0.0], se=1.0)).diagnose(); "
        "import numpyro.distributions; "
        "numpyro.handlers.trace(lambda: numpyro.factor('a', 1.0)).get_trace()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
