"""Effective draws per second of the three samplers, warm-up counted and compilation not.

python benchmarks/samplers.py
"""

import time
import warnings

from common import select_about, show, show_machine, simulate

import bayes_posi as bp

PLUG_INS = {"auto": 2048, "mh": 128, "nuts": 128}


def measure(n: int, p: int, size: int, given: str, sampler: str) -> dict[str, object]:
    selection = select_about(size, *simulate(n, p, 0)[:2])
    options = {"given": given, "sampler": sampler}
    bp.randomized(selection, plugins=2, draws=2, warmup=0, **options)
    start = time.perf_counter()
    result = bp.plug_in(selection, plugins=PLUG_INS[sampler], **options)
    elapsed = time.perf_counter() - start
    diagnosis = result.diagnose()
    rate = diagnosis.table["ess_bulk"].median() / elapsed
    return (
        {"problem": f"{n} x {p}, {len(selection.selected)} selected"}
        | options
        | {
            "seconds": elapsed,
            "ESS / s": rate,
            "divergences": diagnosis.divergences,
            "crossings": diagnosis.crossings,
        }
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ConvergenceWarning)  # the exact samplers' runs are short
    show_machine()
    rows = [
        measure(*problem, given, sampler)
        for problem in ((100, 10, 5), (100, 200, 15))
        for given in ("signs", "active_set")
        for sampler in PLUG_INS
    ]
    show("One plug-in mean; the median over the features of the bulk ESS", rows)
