"""The result of every inference method."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_posi.arrays import Floats
from bayes_posi.results.contrasts import contrast_matrix
from bayes_posi.results.inference_data import inference_data
from bayes_posi.results.regions import Ball, Region, lengths, norm_of
from bayes_posi.sampling.draws import Draws, pooled_quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Intervals and regions for the selected coefficients, in the original units.

    Attributes:
        method: The name of the function that made it.
        alpha: One minus the nominal coverage.
        given: What the inference conditions on.
        target: What the intervals cover.
        guarantee: "exact", "asymptotic" or "simulation": what the coverage rests on.
        converged: False if the draws cannot be trusted; `notes` then says why, and the mend.
        notes: Plain remarks on the data, the selection and the sampling.
        settings: The lam, sigma, sampler and numbers of draws that were used.
    """

    method: str
    alpha: float
    given: str
    target: str
    guarantee: str
    converged: bool
    notes: tuple[str, ...]
    settings: dict[str, Any]
    _heading: str
    _caveat: str
    _table: pd.DataFrame
    _standard_errors: Floats  # of least squares, ignoring the selection
    _draws: Draws | None

    def summary(self) -> pd.DataFrame:
        """One row a selected feature.

        The columns are `estimate`, the interval's `lower` and `upper` ends, the two-sided
        `p_value` for a coefficient of 0, and `mcse_lower` and `mcse_upper`, the ends' Monte Carlo
        standard errors.
        """
        return self._table.copy()

    def region(
        self, features: Any = None, *, shape: str | float = "l2", contrast: Any = None
    ) -> Region:
        """A joint confidence set at the result's level (Min and Zhou's Algorithm 2).

        Args:
            features: Names of selected features; by default all of them.
            shape: "l1", "l2", "linf", or any other norm, such as "l3" or 1.5.
            contrast: Instead of `features`, a matrix H with a column for each selected feature:
                the set is then for H times the coefficients. A data frame or a dict may name just
                the features that it uses.
        """
        norm = norm_of(shape)
        matrix, names = contrast_matrix(list(self._table.index), features, contrast)
        assert self._draws is not None
        estimate = self._table["estimate"].to_numpy()
        deviations = np.tensordot(matrix, self._draws.estimates - estimate[:, None, None, None], 1)
        radius, mcse = pooled_quantiles(lengths(deviations, norm)[None], [1 - self.alpha / 2])
        center = matrix @ estimate
        return Ball(names, center, self.alpha, f"l{norm:g}", norm, radius.item(), mcse.item())

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: an `InferenceData` on ArviZ 0.x, an `xarray.DataTree` on 1.x."""
        estimate = self._table["estimate"].to_numpy(copy=True)
        return inference_data(list(self._table.index), estimate, self._draws)

    def plot(self, *, ax: "Axes | None" = None, standardized: bool = False) -> "Axes":
        """A forest plot, with the naive least-squares intervals beside the adjusted ones.

        Args:
            ax: Where to draw; by default a new figure.
            standardized: Divide each row by its naive standard error, which puts features of
                very different units on one axis.
        """
        from bayes_posi.results.plots import forest_plot

        unit = self._standard_errors if standardized else 1.0
        estimate, lower, upper = self._table[["estimate", "lower", "upper"]].to_numpy().T / unit
        margin = -ndtri(self.alpha / 2) * self._standard_errors / unit
        intervals = {
            f"{self.method}, {100 * (1 - self.alpha):g}%": (lower, upper),
            "naive (ignores the selection)": (estimate - margin, estimate + margin),
        }
        label = "Coefficient / naive standard error" if standardized else "Coefficient"
        return forest_plot(list(self._table.index), estimate, intervals, label, ax)

    def __repr__(self) -> str:
        return "\n".join([self._report(), *(f"Note: {note}" for note in self.notes)])

    def _report(self) -> str:
        lines = [self._heading]
        if len(self._table):
            rough = ["p_value", "mcse_lower", "mcse_upper"]
            table = self._table.rename_axis(None).to_string(
                float_format="{:.4g}".format, formatters=dict.fromkeys(rough, "{:.2g}".format)
            )
            lines += ["", table, "", f"Target: {self.target}.", self._caveat]
        if self._draws is not None:
            plug_ins, starts, length = self._draws.accept_prob.shape
            lines.append(
                f'Sampler "{self.settings["sampler"]}": {plug_ins:,} x {starts * length:,} draws, '
                + ("converged." if self.converged else "NOT converged.")
            )
        return "\n".join(lines)
