"""The regression of what the controls leave of y on what they leave of the treatments."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.design_freedom import DesignFreedom
from bayes_posi.design.leverage import Leverage
from bayes_posi.treatments.data import TreatmentData

_NEARLY_ALONE = 0.9


class Effects(NamedTuple):
    """The `estimate` is `functions @ y`. Its covariance is F F' for `factor` F.

    Attributes:
        residual: On the scale of the noise: with any correction for leverage.
        unexplained: For y and each treatment, the share of its variance that the controls leave.
        freedom: That of robust errors.
    """

    estimate: Floats
    factor: Floats
    functions: Floats
    residual: Floats
    unexplained: Floats
    freedom: DesignFreedom | None

    @property
    def errors(self) -> Floats:
        return linalg.norm(self.factor, axis=1)


def partialled_effects(data: TreatmentData, leftovers: Floats, basis: Floats | None) -> Effects:
    """`basis` spans the controls that least squares took out. It is None after cross-fitting."""
    own, triangle = linalg.qr(leftovers[:, 1:], mode="economic")
    functions, y = linalg.solve_triangular(triangle, own.T), leftovers[:, 0]
    residual, fit = y - own @ (own.T @ y), own if basis is None else np.hstack([basis, own])
    if linalg.norm(residual) <= COLLINEAR * linalg.norm(data.centred[:, 0]):
        raise InputError(
            "The treatments and the controls fit y exactly, so there is no noise to measure. Check "
            "that the response is not among the columns of X."
        )
    freedom = None
    if not data.robust:
        factor = functions * linalg.norm(residual) / np.sqrt(len(y) - fit.shape[1])
    else:
        leverage = Leverage(fit, data.clusters)
        if basis is None:
            _require_several(data, own)
        if (unit := leverage.indispensable(own)) is not None:
            raise _rests_on(data, unit)
        # A cross-fitted residual is out of sample already. Clusters are few, so theirs are too.
        if basis is not None or data.clusters:
            residual = leverage.left_out(residual)
        factor = summed_by_unit(data, functions * residual)
        freedom = DesignFreedom.of(leverage, functions.T, data.weights)
    unexplained = (linalg.norm(leftovers, axis=0) / linalg.norm(data.centred, axis=0)) ** 2
    return Effects(functions @ y, factor, functions, residual, unexplained, freedom)


def summed_by_unit(data: TreatmentData, rows: Floats) -> Floats:
    return np.array([np.bincount(data.units, row) for row in rows])


def _require_several(data: TreatmentData, own: Floats) -> None:
    """Cross-fitting blurs a leverage of 1 a little."""
    shares = summed_by_unit(data, own.T**2).max(axis=0)
    if shares.max() > _NEARLY_ALONE:
        raise _rests_on(data, int(shares.argmax()))


def _rests_on(data: TreatmentData, number: int) -> InputError:
    unit, units = f"data row {np.flatnonzero(data.kept)[number] + 1}", "rows"
    if data.clusters:
        unit, units = f"the cluster {data.clusters.labels[number]!r}", "clusters"
    return InputError(
        f"Without {unit} an effect could not be estimated at all, as when it alone was treated. "
        f"Its noise cannot be told from the effect, so robust errors do not exist: that takes "
        f"several treated and several untreated {units}, and more {units} than controls."
    )
