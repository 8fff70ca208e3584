import numpy as np
import pandas as pd
import pytest

import bayes_posi as bp
from bayes_posi.cli.main import main

ARMS = pd.DataFrame(
    {"arm": ["007", "08", "9"], "Beta": [0.1, 0.31, 0.25], "Std. Error": [0.05, 0.08, 0.06]}
)
VALUES = ARMS.set_index("arm")["Beta"]
COV = pd.DataFrame(0.004 * 0.5 ** np.abs(np.subtract.outer(range(3), range(3))), *[list("abc")] * 2)


def _run(tmp_path, table, *flags):
    table.to_csv(tmp_path / "arms.csv", index=False)
    return main(["winners", str(tmp_path / "arms.csv"), *map(str, flags)])


@pytest.mark.parametrize(
    ("flags", "method", "options"),
    [
        ([], bp.polyhedral, {}),
        (["--top", 2, "--method", "hybrid"], bp.hybrid, {"top": 2}),
        (["--threshold", 2, "--holdback", 0.2], bp.carved, {"threshold": 2, "holdback": 0.2}),
    ],
)
def test_it_prints_what_the_library_returns(tmp_path, capsys, flags, method, options):
    assert _run(tmp_path, ARMS, "--name", "arm", *flags) == 0
    expected = method(bp.winners(VALUES, se=ARMS["Std. Error"], **options))
    out, err = capsys.readouterr()
    assert str(expected).startswith(out.strip())
    assert "read from 'Beta' and 'Std. Error', and the names from 'arm'" in err
    assert "08" in expected.summary().index
    assert "median_unbiased" in str(expected)


@pytest.mark.parametrize(("names", "index"), [(list("abc"), False), ([3, 1, 2], True)])
def test_a_covariance_is_matched_by_name(tmp_path, capsys, index, names):
    cov = pd.DataFrame(COV.to_numpy(), names, names)
    cov.iloc[[1, 0, 2], [1, 0, 2]].to_csv(tmp_path / "cov.csv", index=index, index_label="arm")
    assert _run(tmp_path, ARMS.assign(arm=list("ABC")), "--cov", tmp_path / "cov.csv") == 2
    assert "the same names" in capsys.readouterr().err
    table = ARMS.assign(arm=names)
    assert _run(tmp_path, table, "--cov", tmp_path / "cov.csv") == 0
    expected = bp.polyhedral(bp.winners(table.set_index("arm")["Beta"], cov=cov))
    assert capsys.readouterr().out.strip() == str(expected)


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (ARMS.assign(effect=1.0), [], "--estimate"),
        (ARMS.assign(Beta=[0.1, np.nan, 0.3]), [], "--missing drop"),
        (ARMS.assign(Beta=["a", "b", "c"]), [], "column of numbers"),
        (ARMS, ["--se", "sd"], "no column is named 'sd'"),
        (ARMS, ["--beta", 0.01], "polyhedral has no --beta"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(tmp_path, capsys, table, flags, message):
    assert _run(tmp_path, table, *flags) == 2
    assert message in capsys.readouterr().err
