"""A second run of the command with `calibrated`, against one with `polyhedral`.

python benchmarks/command_speed.py prostate.csv lpsa
python benchmarks/command_speed.py saheart.csv chd --family logistic
python benchmarks/command_speed.py pbc.csv time --family cox --event death
"""

import os
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version

import numpy as np
from common import show, show_machine

ROUNDS = 7
# No sampler that is written in JAX can take less time than this.
THEN_JAX = "import gc; from bayes_posi.cli.main import main; main(); import jax; gc.freeze()"


def seconds(arguments: list[str], environment: dict[str, str]) -> tuple[float, float]:
    """By the clock, and of CPU."""
    start, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start, sum(os.times()[2:4]) - before


if __name__ == "__main__":
    show_machine()
    print(", ".join(f"{name} {version(name)}" for name in ("numpy", "ml_dtypes")))
    infer = ["infer", sys.argv[1], "--response", *sys.argv[2:], "--method"]
    jobs = {
        "polyhedral": ["-m", "bayes_posi", *infer, "polyhedral"],
        "calibrated": ["-m", "bayes_posi", *infer, "calibrated"],
        "polyhedral, then import jax": ["-c", THEN_JAX, *infer, "polyhedral"],
    }
    with tempfile.TemporaryDirectory() as folder:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        environment["BAYES_POSI_CACHE"] = folder
        seconds(jobs["polyhedral"], environment)
        first = seconds(jobs["calibrated"], environment)
        # The jobs take turns, so a slow spell hits them all.
        rounds = np.array(
            [[seconds(job, environment) for job in jobs.values()] for _ in range(ROUNDS)]
        )
    ratios = rounds / rounds[:, :1]
    columns = {
        "job": list(jobs),
        "clock": np.median(rounds[..., 0], axis=0),
        "CPU": np.median(rounds[..., 1], axis=0),
        "clock ratio": np.median(ratios[..., 0], axis=0),
        "CPU ratio": np.median(ratios[..., 1], axis=0),
        "least CPU ratio": ratios[..., 1].min(axis=0),
        "most": ratios[..., 1].max(axis=0),
    }
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    show(f"Median seconds of {ROUNDS} rounds, and ratios to polyhedral in the same round", rows)
    print(f"\nThe first run of calibrated: {first[0]:.2f} by the clock, {first[1]:.2f} of CPU.")
