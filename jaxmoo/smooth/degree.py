"""Whether a traced function is linear or quadratic, read from its operations."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax.extend import core

from jaxmoo.core.tracing import Program, names

# Their indices and conditions are no floats, and so are either constant or of unknown degree.
_LINEAR = names(
    "add add_any sub neg reduce_sum cumsum broadcast_in_dim reshape squeeze transpose rev slice concatenate "
    "stack unstack split pad copy dynamic_slice dynamic_update_slice gather scatter scatter-add select_n "
    "convert_element_type"
)


@functools.lru_cache(maxsize=64)
def degree_of(program: Program) -> float:
    """A bound on its degree as a polynomial in x; infinite if it may be none."""
    jaxpr = program.jaxpr
    return max(_degrees(jaxpr, [1, *[0] * (len(jaxpr.invars) - 1)]))


def _degrees(jaxpr: Any, inputs: Sequence[float]) -> list[float]:
    known = dict(zip(jaxpr.invars, inputs))

    def read(variables: Sequence[Any]) -> list[float]:
        return [0 if isinstance(v, core.Literal) else known.get(v, 0) for v in variables]

    for equation in jaxpr.eqns:
        given = read(equation.invars)
        if equation.primitive.name == "jit":
            results = _degrees(equation.params["jaxpr"].jaxpr, given)
        else:
            results = [_degree(equation, given)] * len(equation.outvars)
        known.update(zip(equation.outvars, results))
    return read(jaxpr.outvars)


def _degree(equation: Any, given: list[float]) -> float:
    name = equation.primitive.name
    if not any(given):
        return 0
    if not all(jnp.issubdtype(v.aval.dtype, jnp.floating) for v in equation.outvars):
        return math.inf
    if name in _LINEAR:
        return max(given)
    if name in ("mul", "dot_general"):
        return sum(given)
    if name == "div" and not given[1]:
        return given[0]
    power = {"square": 2, "integer_pow": equation.params.get("y")}.get(name) or 0
    return power * given[0] if power > 0 else math.inf
