"""Random models, written by PuLP and by HiGHS themselves, are read as they were built."""

import dataclasses
import tempfile
import warnings
from pathlib import Path

import highspy
import numpy as np
import pulp
import pytest

from jaxmoo import read_problem

inf = np.inf
AWKWARD_NAMES = [
    *("RHS", "BOUNDS", "RANGES", "ROWS", "NAME", "ENDATA", "SOS", "MARKER", "BND", "MAX", "N", "UP"),
    *("1", "2e3", "inf", "$cost", "*star", "größe", "flow_(1,'a')", "long" * 20),
]


@dataclasses.dataclass
class Model:
    cost: np.ndarray
    offset: float
    maximize: bool
    A: np.ndarray
    sides: np.ndarray
    bounds: np.ndarray
    integer: np.ndarray
    columns: list[str]
    rows: list[str]


def decimals(rng, shape=()):
    """Numbers of a few digits, which every writer keeps exactly."""
    digits, powers = rng.integers(-9999, 10000, shape), rng.integers(-4, 4, shape)
    return np.vectorize(lambda d, p: float(f"{d}e{p}"), otypes=[float])(digits, powers)


def interval(rng):
    low, high = sorted(decimals(rng, 2))
    kinds = [(low, high), (low, low), (-inf, high), (low, inf), (-inf, inf), (0, inf), (0, 1), (0, abs(high))]
    return [*kinds, (-inf, 0), (-inf, -1), (0, 0)][rng.integers(len(kinds) + 3)]


def names(rng, prefix, count):
    awkward = rng.permutation(AWKWARD_NAMES)
    return [str(awkward[i]) if rng.random() < 0.4 else f"{prefix}{i}" for i in range(count)]


def random_model(rng):
    k, n = rng.integers(0, 8), rng.integers(1, 10)
    return Model(
        cost=decimals(rng, n) * (rng.random(n) < 0.7),
        offset=float(decimals(rng)) * rng.integers(2),
        maximize=bool(rng.integers(2)),
        A=decimals(rng, (k, n)) * (rng.random((k, n)) < 0.5),
        sides=np.reshape([interval(rng) for _ in range(k)], (k, 2)).astype(float),
        bounds=np.array([interval(rng) for _ in range(n)], float),
        integer=rng.random(n) < rng.choice([0, 0.5, 1]),
        columns=names(rng, "x", n),
        rows=names(rng, "r", k),
    )


def written_and_read(write):
    """The problem, what `write` returned, and the warnings."""
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "model.mps")
        returned = write(path)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return read_problem(path), returned, [str(warning.message) for warning in caught]


def pulp_model(model, rng):
    """The model in PuLP, its variables, and the limits of its rows: PuLP has no ranges or free rows."""
    lp = pulp.LpProblem("plan", pulp.LpMaximize if model.maximize else pulp.LpMinimize)
    variables = []
    for name, bounds, integer in zip(model.columns, model.bounds.tolist(), model.integer):
        kind = ("Binary" if bounds == [0, 1] else "Integer") if integer else "Continuous"
        variables.append(lp.add_variable(name, *(None if abs(b) == inf else b for b in bounds), kind))
    objective = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)
    lp += objective(list(zip(variables, model.cost.tolist())), constant=model.offset)
    sides = []
    for name, row, side in zip(model.rows, model.A.tolist(), decimals(rng, len(model.A)).tolist()):
        left = pulp.lpSum(a * x for a, x in zip(row, variables) if a) - side
        kind = rng.integers(3)
        lp += (left <= 0, left >= 0, left == 0)[kind], name
        sides.append([[-inf, side], [side, inf], [side, side]][kind])
    return lp, variables, sides


@pytest.mark.parametrize("seed", range(60))
def test_pulp(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    rename, with_objsense, mip = (rng.random(3) < [0.3, 0.5, 0.8]).tolist()
    sense = int(rng.choice([0, pulp.LpMinimize, pulp.LpMaximize]))
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        lp, variables, sides = pulp_model(model, rng)
    problem, returned, said = written_and_read(
        lambda path: lp.writeMPS(path, mpsSense=sense, rename=rename, mip=mip, with_objsense=with_objsense)
    )

    is_4 = isinstance(returned, tuple) and isinstance(returned[1], list)
    names = dict(zip(returned[3], returned[0])) if is_4 else returned[1] if rename else {}
    order = [problem.variable_names.index(names.get(x.name, x.name)) for x in variables]
    assert len(problem.variable_names) == len(order)
    # Asked for the other sense, PuLP 3 negates the objective. It never writes the objective's constant.
    flipped = sense not in (0, lp.sense)
    assert problem.maximize.tolist() == [model.maximize != flipped]
    assert problem.C[:, order].tolist() == [(-model.cost if flipped and not is_4 else model.cost).tolist()]
    assert problem.offset.tolist() == [0]
    assert problem.A.toarray()[:, order].tolist() == model.A.tolist()
    assert np.c_[problem.row_lower, problem.row_upper].tolist() == sides
    assert problem.bounds[order].tolist() == model.bounds.tolist()
    assert problem.integrality[order].tolist() == (model.integer & mip).tolist()
    assert [message for message in said if "*star" not in message and "PuLP 4" not in message] == []


def highs_model(model, named):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for j, (cost, (lower, upper)) in enumerate(zip(model.cost, model.bounds)):
        highs.addCol(cost, lower, upper, 0, [], [])
        if model.integer[j]:
            highs.changeColIntegrality(j, highspy.HighsVarType.kInteger)
        if named:
            highs.passColName(j, model.columns[j])
    for i, (row, (lower, upper)) in enumerate(zip(model.A, model.sides)):
        highs.addRow(lower, upper, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
        if named:
            highs.passRowName(i, model.rows[i])
    highs.changeObjectiveOffset(model.offset)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize if model.maximize else highspy.ObjSense.kMinimize)
    return highs


@pytest.mark.parametrize("seed", range(60))
def test_highs(seed):
    rng = np.random.default_rng(seed)
    model, named = random_model(rng), rng.random() < 0.7
    problem, status, said = written_and_read(highs_model(model, named).writeModel)

    assert status != highspy.HighsStatus.kError
    free = np.isinf(model.sides).all(axis=1)  # written as N rows, which is how to give HiGHS more criteria
    assert problem.C.tolist() == [model.cost.tolist(), *model.A[free].tolist()]
    assert problem.offset.tolist() == [model.offset] + [0] * free.sum()
    assert (problem.maximize == model.maximize).all()
    assert problem.A.toarray().tolist() == model.A[~free].tolist()
    assert np.c_[problem.row_lower, problem.row_upper].tolist() == model.sides[~free].tolist()
    assert problem.bounds.tolist() == model.bounds.tolist()
    assert problem.integrality.tolist() == model.integer.tolist()
    assert not named or list(problem.variable_names) == model.columns
    assert [message for message in said if "*star" not in message] == []


def test_an_objective_that_pulp_4_has_negated():
    text = "*SENSE:Maximize\nNAME p\nROWS\n N OBJ\nCOLUMNS\n x OBJ -2.000000000000e{}\nENDATA\n"
    for exponent, cost in (("0", 2), ("+00", -2)):
        problem, _, said = written_and_read(lambda path, e=exponent: Path(path).write_text(text.format(e)))
        assert (problem.C.tolist(), problem.maximize.tolist(), bool(said)) == ([[cost]], [True], cost == 2)
