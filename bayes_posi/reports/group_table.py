"""The tests of a result's groups, as a table and in words."""

import pandas as pd

from bayes_posi._support.literature import Cited, Work, cite
from bayes_posi.reports.view import View

_YANG_2016 = Work(
    "Yang et al., 2016",
    "Yang, F., Barber, R. F., Jain, P. and Lafferty, J. (2016). Selective inference for "
    "group-sparse linear models. Advances in Neural Information Processing Systems 29, 2469-2477.",
)


def group_table(view: View) -> pd.DataFrame:
    """One row for each selected group of several features, if the method tests those."""
    rows = {
        name: (len(view.settings["groups"][name]), test["statistic"], test["p_value"])
        for name, test in view.settings.get("group_tests", {}).items()
    }
    columns = ["features", "chi", "p_value"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="group", dtype=str), columns)


def group_sentence(view: View) -> Cited:
    if not view.settings.get("group_tests"):
        return Cited("")
    start = "Each group was tested for having no effect"
    if "holdback" in view.settings:
        return Cited(f"{start} by a Wald test on the held-back information.")
    signs = " Only a feature that stands alone has a sign to condition on." * (
        view.given == "signs"
    )
    return cite(f"{start} by the truncated chi test {{}}.{signs}", _YANG_2016)
