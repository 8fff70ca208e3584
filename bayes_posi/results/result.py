"""The result of every inference method."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.writing import replacing
from bayes_posi.core.selection import Selection, provenance_of
from bayes_posi.regions.region import Region
from bayes_posi.reports import markup, printing
from bayes_posi.reports.printing import exponentiated
from bayes_posi.reports.view import ADJUSTMENTS
from bayes_posi.results.bootstrap import (
    GroupTest,
)
from bayes_posi.results.diagnosis import Diagnosis, diagnose
from bayes_posi.results.predictions import predictions
from bayes_posi.results.record import Record
from bayes_posi.results.stored import netcdf as storage
from bayes_posi.results.stored import schema
from bayes_posi.sampling.arviz_bridge import inference_data
from bayes_posi.sampling.whole_model import with_outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Intervals and regions for the coefficients, in the original units."""

    _record: Record

    @property
    def method(self) -> str:
        """The name of the function that made it."""
        return self._record.method

    @property
    def alpha(self) -> float:
        """One minus the nominal coverage."""
        return self._record.alpha

    @property
    def given(self) -> str:
        """What the inference conditions on."""
        return self._record.given

    @property
    def target(self) -> str:
        """What the intervals cover."""
        return self._record.target

    @property
    def guarantee(self) -> str:
        """What the coverage rests on.

        It is "exact" if a theorem applies, "approximate" if its conditions are only nearly met
        (`notes` says how), "asymptotic" if it needs a large sample, "simulation", "bayesian" for
        an average over the prior with effects that stay fixed (see `posterior`), or "none".
        """
        return self._record.guarantee

    @property
    def settings(self) -> dict[str, Any]:
        """The lam, sigma, sampler and numbers of draws that were used."""
        return self._record.settings

    @property
    def converged(self) -> bool:
        """False if the draws cannot be trusted; `notes` then says why, and the mend."""
        return not self._record.problems

    @property
    def notes(self) -> tuple[str, ...]:
        """Plain remarks on the data, the selection and the sampling."""
        return self._record.notes

    @property
    def selection(self) -> Selection | None:
        """The selection behind it. None if the method made its own first fit, or once loaded."""
        return self._record.origin.selection

    def summary(self, exponentiate: bool = False) -> pd.DataFrame:
        """One row a selected feature; for a method of the full model, one row a feature.

        The columns are `estimate`, the interval's `lower` and `upper` ends, the two-sided
        `p_value` for a coefficient of 0. A sampling method adds `mcse_lower` and `mcse_upper`, the
        ends' Monte Carlo standard errors, and an exact one adds `median_unbiased`.
        A p-value at `settings["p_value_floor"]` is a bound: the draws can show none smaller.

        Args:
            exponentiate: Give exp(coefficient), which is a ratio of odds, rates, hazards or
                means, in the families that have one.
        """
        if checks.flag("exponentiate", exponentiate):
            return exponentiated(self._record.table)
        return self._record.table.copy()

    def adjust(self, method: str = "holm") -> "Result":
        """A copy whose summary has `p_adjusted`, which allows for the number of its rows.

        P-values that are family-wise already stay as they are.

        Args:
            method: "holm" controls the family-wise error. "bh" (Benjamini and Hochberg) controls
                the false discovery rate of independent or positively dependent tests.
        """
        method = checks.choice("The adjustment", method, ADJUSTMENTS)
        settings, adjusted = self.settings, self._record.table["p_value"].to_numpy()
        if not settings.get("simultaneous"):
            settings, adjusted = settings | {"adjustment": method}, _adjusted(adjusted, method)
        table = self._record.table.assign(p_adjusted=adjusted)
        return Result(replace(self._record, settings=settings, table=table))

    def region(
        self, features: Any = None, *, shape: str | float = "l2", contrast: Any = None
    ) -> Region:
        """A joint confidence set at the result's level (Min and Zhou's Algorithm 2).

        Args:
            features: Names of selected features, or of their groups; by default all of them.
            shape: A ball in "l1", "l2", "linf" or any other norm, such as "l3" or 1.5; an
                "ellipsoid"; "hpd", which follows the contours of the estimate's error; or "exact",
                which needs no draws, has a finite-sample guarantee, and has a `p_value` method.
            contrast: Instead of `features`, a matrix H with a column for each selected feature:
                the set is then for H times the coefficients. A data frame or a dict may name just
                the features that it uses.
        """
        return self._record.region(features, shape, contrast)

    def group_test(self, features: Any = None) -> GroupTest:
        """Test that all these coefficients are 0.

        After a selection this is the truncated chi test, which allows for that selection. For
        `debiased` it compares the largest |z| with the multiplier bootstrap.

        Args:
            features: Names, chosen without y or by the selection alone; by default all the rows.
                The name of a category or a group stands for all its features.
        """
        return self._record.group_test(features)

    def predict(self, X: Any, *, offset: Any = None, exposure: Any = None) -> pd.DataFrame:
        """The `estimate` of `Selection.predict` for new rows, with `lower` and `upper` ends.

        An interval is for the selected model's mean at that row, and allows for the selection as
        this result does. It is not for a new observation, which varies about that mean.

        Raises:
            InputError: As `Selection.predict` does, and if the result was loaded from a file.
        """
        return predictions(self._record, X, offset=offset, exposure=exposure)

    def diagnose(self) -> Diagnosis:
        """R-hat, effective sample sizes and other checks on the draws, with a plain verdict."""
        return diagnose(self._record.sample, self._record.table, self._record.problems)

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: an `InferenceData` on ArviZ 0.x, an `xarray.DataTree` on 1.x.

        A posterior's replicates of the response are drawn now, so a loaded result lacks them.
        """
        record = self._record
        fitted = None if self.selection is None else provenance_of(self.selection).fitted
        groups = with_outcomes(record.groups(), fitted, record.settings.get("seed", 0))
        labels = {"feature": list(record.table.index)}
        return inference_data(groups, labels, record.site_axes)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file that `bayes_posi.load`, xarray and ArviZ can open."""
        groups, facts = schema.to_stored(self._record)
        storage.write(path, groups, facts["features"], facts, self._record.site_axes)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the summary for a spreadsheet, which will not run any name as a formula."""
        with replacing(path) as partial:
            partial.write_text(
                markup.as_csv(self._record.table), "utf-8-sig", "backslashreplace", ""
            )

    def report(
        self, path: str | PathLike[str], *, title: str | None = None, predict: Any = None
    ) -> None:
        """Write one self-contained HTML page, for a reader who is new to selective inference.

        It has the table with a plain reading, how the features were chosen, those left out, checks
        of the model, other valid methods, and a methods paragraph. A loaded result holds no data,
        so its page lacks some of these, and says which. With new rows as `predict`, it has a table
        of their predictions.
        """
        from bayes_posi.results.report import write_report

        write_report(self._record, path, title, None if predict is None else self.predict(predict))

    def plot(
        self, features: Any = None, *, ax: "Axes | None" = None, standardized: bool = False
    ) -> "Axes":
        """A forest plot, with the naive intervals beside the adjusted ones.

        Odds, rate and hazard ratios are drawn on a log axis, unless they are `standardized`.

        Args:
            features: The names to draw. By default all; of a large full model, those that print.
            ax: Where to draw; by default a new figure.
            standardized: Divide each row by its naive standard error, which puts features of
                very different units on one axis.
        """
        from bayes_posi.reports.plots import plot_view

        record = self._record
        rows = record.shown if features is None else record.rows(features)
        return plot_view(record, rows, standardized, ax)

    def __repr__(self) -> str:
        notes = (f"Note: {note}" for note in self.notes)
        return "\n".join([printing.as_text(self._record), *notes])

    def _repr_html_(self) -> str:
        return printing.as_html(self._record)


def _adjusted(p_values: Floats, method: str) -> Floats:
    from scipy.stats import false_discovery_control

    if not len(p_values):
        return p_values
    if method == "bh":
        return false_discovery_control(p_values)
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1.0)[np.argsort(order)]


def record_of(result: Result) -> Record:
    return result._record


def load(path: str | PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote.

    Raises:
        InputError: If the file is missing, damaged, not a saved result, or from a newer version.
    """
    stored = storage.read(path)
    try:
        return Result(schema.from_stored(*stored))
    except (KeyError, TypeError, ValueError) as error:
        raise storage.damaged(path, error) from None
