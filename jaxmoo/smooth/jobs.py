"""Subproblems in, solutions out: the one compiled kernel, run in batches of a fixed size over the devices."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxmoo.core.deadline import Deadline
from jaxmoo.core.devices import quickly_compiled, spread
from jaxmoo.smooth import batching
from jaxmoo.smooth.degree import degree_of
from jaxmoo.smooth.model import Model, keeps_hessians
from jaxmoo.smooth.subproblem import Job, Solution

MOST_PER_CALL, WORK_PER_CALL = 32, 2e8  # tuned: jobs per device, and their n^3. The clock is read in between.
FLAT = 1e-12  # tuned: so little negative curvature, as a share of the largest, is rounding


class Runner:
    def __init__(self, model: Model, devices: tuple[Any, ...], deadline: Deadline) -> None:
        if any(map(keeps_hessians, model.functions)):
            model = quickly_compiled(Model.prepared)(model)
        self.model, self.devices, self.deadline = model, devices, deadline
        self._placed = (
            jax.device_put(jax.device_get(model), devices[0]) if len(devices) == 1 else jax.device_get(model)
        )
        per_device = int(np.clip(WORK_PER_CALL // len(model.lower) ** 3, 1, MOST_PER_CALL))
        self._size = len(devices) * per_device

    def solutions(self, jobs: Job) -> Iterator[Solution]:
        """For the rows of `jobs`, in order, some at a time."""
        dtype = self.model.lower.dtype
        for first in range(0, len(jobs.x), self._size):
            self.deadline.remaining()
            count = min(self._size, len(jobs.x) - first)
            # Dealt out like cards, so that each device gets its share of a short batch.
            places = np.arange(self._size).reshape(-1, len(self.devices)).T.ravel()
            some = Job(*(field[first + np.minimum(places, count - 1)].astype(dtype) for field in jobs))
            some = some._replace(barrier=some.barrier * (places < count))
            found = _kernel(self.devices)(self._placed, some)
            yield Solution(*(np.asarray(field)[places.argsort()[:count]] for field in found))

    def costs(self, x: np.ndarray) -> np.ndarray:
        values = quickly_compiled(_values)(self._placed, x.astype(self.model.lower.dtype))
        return np.asarray(values, float)[:, : self.model.criteria]

    def is_convex(self) -> bool:
        """Whether the problem is known to be: its rows are linear, or quadratic and bent the right way."""
        model, first = self.model, 0
        for function, hessians in zip(model.functions, model.hessians or [None] * len(model.functions)):
            rows, first = slice(first, first + function.size), first + function.size
            if degree_of(function.program) <= 1:
                continue
            if hessians is None or model.is_equality[rows].any():
                return False
            if not all(map(_is_bowl, model.factors[rows, None, None] * np.asarray(hessians, float))):
                return False
        return True


def _is_bowl(hessian: np.ndarray) -> bool:
    if not hessian.any():
        return True
    diagonal = hessian.diagonal()
    if not np.isfinite(hessian).all() or (diagonal < 0).any() or hessian[diagonal == 0].any():
        return False
    try:
        np.linalg.cholesky(hessian + np.diag(np.where(diagonal > 0, FLAT * len(diagonal) * diagonal, 1)))
    except np.linalg.LinAlgError:
        return False
    return True


def _values(model: Model, x: jax.Array) -> jax.Array:
    return jax.vmap(model.values)(x)


@functools.cache
def _kernel(devices: tuple[Any, ...]) -> Any:
    def solve_all(model: Model, jobs: Job) -> Solution:
        with jax.default_matmul_precision("highest"):
            return spread(jax.vmap(functools.partial(batching.solve, model)), devices)(jobs)

    return quickly_compiled(solve_all)
