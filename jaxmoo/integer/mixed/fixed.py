"""The continuous variables of a problem whose integers are fixed: checked LPs on its criteria."""

import copy

import numpy as np

from jaxmoo.core.checks import signs
from jaxmoo.core.deadline import Deadline, Stop
from jaxmoo.core.linear_problem import LinearProblem
from jaxmoo.core.lp.region import ROUNDING, Region
from jaxmoo.core.lp.scaling import calibrated, scaled, typical
from jaxmoo.core.status import Status


class FixedLP:
    """Costs are the criteria to minimise, without their offset. At first no integer is fixed."""

    def __init__(self, problem: LinearProblem, deadline: Deadline) -> None:
        from scipy import sparse

        self.costs = signs(problem.maximize, len(problem.C))[:, None] * problem.C
        self.integers, m = np.flatnonzero(problem.integrality), len(problem.C)
        self.region = region_of(problem)
        bounded, free = copy.copy(problem), np.full(m, np.inf)
        bounded.A = sparse.vstack([problem.A, sparse.csr_array(self.costs)], format="csr")
        bounded.row_lower, bounded.row_upper = np.r_[problem.row_lower, -free], np.r_[problem.row_upper, free]
        form = scaled(bounded, keep_all=True)
        self.form, self.lp = calibrated(form, form.C.sum(axis=0), deadline)
        self._cost_rows = np.arange(len(self.form.lower))[-m:]
        self._fixed: np.ndarray | None = None

    def fix(self, x: np.ndarray, limits: np.ndarray | float = np.inf) -> None:
        """Hold the integers at those of x, and the costs at or below `limits`."""
        self._fixed, factors = x[self.integers], self.form.factors
        self.lp.set_bounds(self.integers, *[self._fixed / factors[self.integers]] * 2)
        self.lp.set_bounds(
            self._cost_rows, np.full(len(self.costs), -np.inf), limits / factors[self._cost_rows]
        )

    def least(self, weights: np.ndarray, then: np.ndarray | None = None) -> np.ndarray | None:
        """The x with the least weighted costs, and among those for the weights `then`; or None."""
        if (status := self._minimize(weights)) == Status.UNBOUNDED:
            raise Unbounded(Status.UNBOUNDED)
        if status != Status.SOLVED:
            return None
        z = self.lp.z
        if then is not None:
            with self.lp.held(*self.lp.optimal_face()):
                if self._minimize(then) == Status.SOLVED:
                    z = self.lp.z
        return self.form.x(z)

    def _minimize(self, weights: np.ndarray) -> Status:
        cost, terms = self.form.cost(weights @ self.costs), self.form.cost(abs(weights) @ abs(self.costs))
        size = typical(terms) or 1.0
        return self.lp.minimize(cost * (abs(cost) > ROUNDING * terms) / size, terms / size)


class Unbounded(Stop):
    """A weighted sum of the costs has no least value."""


def region_of(problem: LinearProblem) -> Region:
    return Region(problem.A, np.r_[problem.lower, problem.row_lower], np.r_[problem.upper, problem.row_upper])
