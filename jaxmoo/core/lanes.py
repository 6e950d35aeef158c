"""`vmap` with the batch as the last axis of every intermediate value.

`jax.vmap` moves the batch to the front, which leaves a processor's vector units with a function's own tiny
axes to work on. Elementwise operations are applied here directly; all others are left to `jax.vmap`.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend import core

from jaxmoo.core.tracing import bind, names

_ELEMENTWISE = names(
    """abs add and atan atan2 ceil clamp convert_element_type cos cosh div eq erf exp expm1 floor ge gt
    integer_pow is_finite le log log1p logistic lt max min mul ne neg not or pow rem round rsqrt select_n
    sign sin sinh sqrt square sub tan tanh"""
)


class _Value(NamedTuple):
    array: Any
    lanes: tuple[bool, ...]  # which of the batch axes it has, after its own


def call_in_lanes(function: Any, batched: Any, x: jax.Array) -> Any:
    """`function` at each of the scalars `x` (k, batch). Each array that it returns gains those two axes.

    `function` is a callable tree, such as a `Traced`. `batched` is a tree of bools that marks those of its
    arrays that have a last axis of `batch`.
    """
    leaves, tree = jax.tree.flatten(function)
    data = [_Value(leaf, (False, flag)) for leaf, flag in zip(leaves, jax.tree.leaves(batched))]
    data.append(_Value(x, (True, True)))

    def call(*arrays: jax.Array) -> Any:
        return jax.tree.unflatten(tree, arrays[:-1])(arrays[-1])

    program, shapes = jax.make_jaxpr(call, return_shape=True)(*map(_one_lane, data))
    results = _run(program.jaxpr, [_Value(c, (False, False)) for c in program.consts] + data, x.shape)
    results = jax.tree.unflatten(jax.tree.structure(shapes), results)
    return jax.tree.map(
        lambda one, result: _spread(result, one.shape, (True, True), x.shape), shapes, results
    )


def _one_lane(value: _Value) -> jax.ShapeDtypeStruct:
    kind = jax.typeof(value.array)
    return jax.ShapeDtypeStruct(
        kind.shape[: kind.ndim - sum(value.lanes)], kind.dtype, weak_type=kind.weak_type
    )


def _spread(
    value: _Value, shape: tuple[int, ...], lanes: tuple[bool, ...], batch: tuple[int, ...]
) -> jax.Array:
    """`value` broadcast to `shape` followed by the batch axes that `lanes` marks."""
    own = jnp.shape(value.array)[: jnp.ndim(value.array) - sum(value.lanes)]
    present = [size if has else 1 for size, has, wanted in zip(batch, value.lanes, lanes) if wanted]
    full = [size for size, wanted in zip(batch, lanes) if wanted]
    return jnp.broadcast_to(jnp.reshape(value.array, (*own, *present)), (*shape, *full))


def _run(jaxpr: Any, inputs: list[_Value], batch: tuple[int, ...]) -> list[_Value]:
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs))
    unbatched = (False,) * len(batch)

    def read(variable: Any) -> _Value:
        if isinstance(variable, core.Literal):
            return _Value(jnp.asarray(variable.val, variable.aval.dtype), unbatched)  # type: ignore[attr-defined]
        return known[variable]

    for equation in jaxpr.eqns:
        values = [read(variable) for variable in equation.invars]
        if equation.primitive.name == "jit":
            inner = equation.params["jaxpr"]
            results = _run(inner.jaxpr, [_Value(c, unbatched) for c in inner.consts] + values, batch)
        else:
            results = _apply(equation, values, batch)
        known.update(zip(equation.outvars, results))
    return [read(variable) for variable in jaxpr.outvars]


def _apply(equation: Any, values: list[_Value], batch: tuple[int, ...]) -> list[_Value]:
    lanes = tuple(any(value.lanes[axis] for value in values) for axis in range(len(batch)))
    if equation.primitive.name in _ELEMENTWISE:
        arrays = (_spread(value, equation.outvars[0].aval.shape, lanes, batch) for value in values)
        return [_Value(equation.primitive.bind(*arrays, **equation.params), lanes)]
    call: Any = functools.partial(bind, equation)
    for axis in range(len(batch)):
        if lanes[axis]:
            call = jax.vmap(call, tuple(-1 if value.lanes[axis] else None for value in values), -1)
    return [_Value(array, lanes) for array in call(*(value.array for value in values))]
