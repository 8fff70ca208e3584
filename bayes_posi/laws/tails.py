"""Log masses of intervals under the t and chi-square laws, however far out or narrow."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_posi._support.arrays import Floats
from bayes_posi.laws.normal import NODES, WEIGHTS

_UNDERFLOW = 1e-250
_NARROW = 0.05  # the log ratio of the tails at an interval's ends
_LAGUERRE = np.polynomial.laguerre.laggauss(16)


@dataclass(frozen=True)
class _Law(ABC):
    """A law with a variable v, rising with x, whose density is log-concave on the whole line."""

    freedom: float

    @np.errstate(all="ignore")  # each branch is computed everywhere, and used where it is sound
    def log_mass(self, start: Floats, end: Floats) -> Floats:
        start, end = np.broadcast_arrays(np.atleast_1d(start), end)
        side = np.where(start > self._middle, 1.0, -1.0)
        inner, outer = np.where(side > 0, [start, end], [end, start])
        whole = self._log_tail(inner, side)
        beyond = self._log_tail(outer, side) - whole
        mass = whole + np.log(-np.expm1(beyond))
        narrow = (beyond > -_NARROW) & (end > start)
        width = (end - start)[narrow]
        points = start[narrow, None] + width[:, None] * (0.5 + NODES)
        mass[narrow] = np.log(width) + special.logsumexp(self._log_pdf(points), -1, WEIGHTS)
        return np.where(end > start, mass, -np.inf)

    def _log_tail(self, x: Floats, side: Floats) -> Floats:
        tail = self._tail(x, side)
        log_tail, v = np.log(tail), self._to_v(x)
        far = (tail < _UNDERFLOW) & np.isfinite(v)
        if far.any():
            # This far out the density of v is nearly exponential, which suits Gauss-Laguerre.
            nodes, weights = _LAGUERRE
            slope = self._slope(v[far])[:, None]
            heights = self._log_pdf_of_v(v[far, None] - nodes / slope) + nodes
            log_tail[far] = special.logsumexp(heights, -1, weights / np.abs(slope))
        return log_tail

    @property
    @abstractmethod
    def _middle(self) -> float: ...

    @abstractmethod
    def _tail(self, x: Floats, side: Floats) -> Floats:
        """The mass above x where `side` is 1, and below it where it is -1."""

    @abstractmethod
    def _log_pdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _to_v(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _log_pdf_of_v(self, v: Floats) -> Floats: ...

    @abstractmethod
    def _slope(self, v: Floats) -> Floats:
        """The derivative of `_log_pdf_of_v`."""


class StudentT(_Law):
    _middle = 0.0

    def _tail(self, x: Floats, side: Floats) -> Floats:
        return special.stdtr(self.freedom, -side * x)

    def _log_pdf(self, x: Floats) -> Floats:
        shape = -(self.freedom + 1) / 2 * np.log1p(x**2 / self.freedom)
        return shape - special.betaln(0.5, self.freedom / 2) - np.log(self.freedom) / 2

    def _to_v(self, x: Floats) -> Floats:
        return np.arcsinh(x / np.sqrt(self.freedom))

    def _log_pdf_of_v(self, v: Floats) -> Floats:
        log_cosh = np.logaddexp(v, -v) - np.log(2)
        return -self.freedom * log_cosh - special.betaln(0.5, self.freedom / 2)

    def _slope(self, v: Floats) -> Floats:
        return -self.freedom * np.tanh(v)


class ChiSquare(_Law):
    @property
    def _middle(self) -> float:
        return self.freedom

    def _tail(self, x: Floats, side: Floats) -> Floats:
        return np.where(side > 0, special.chdtrc(self.freedom, x), special.chdtr(self.freedom, x))

    def _log_pdf(self, x: Floats) -> Floats:
        return self._log_pdf_of_v(self._to_v(x)) - np.log(x)

    def _to_v(self, x: Floats) -> Floats:
        return np.log(x / 2)

    def _log_pdf_of_v(self, v: Floats) -> Floats:
        return self.freedom / 2 * v - np.exp(v) - special.gammaln(self.freedom / 2)

    def _slope(self, v: Floats) -> Floats:
        return self.freedom / 2 - np.exp(v)
