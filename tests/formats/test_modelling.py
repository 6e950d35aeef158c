"""Models from PuLP and Pyomo keep their names, bounds, senses and constants."""

import numpy as np
import pulp
import pyomo.environ as pyo
import pytest

import jaxmoo
from jaxmoo.core.checks import InputError

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def in_pulp():
    model = pulp.LpProblem()
    count = model.add_variable("count", -2, 5, "Integer")
    level, spare = model.add_variable("level"), model.add_variable("spare", cat="Binary")
    model += 2 * count + level + 1 <= 8, "room"
    model += level >= count - 3
    return model, {"gain": 3 * count + level + 10, "waste": level + spare}


def in_pyomo():
    model = pyo.ConcreteModel()
    model.count, model.level = pyo.Var(within=pyo.Integers, bounds=(-2, 5)), pyo.Var()
    model.spare, model.rate = pyo.Var(within=pyo.Binary), pyo.Param(initialize=2, mutable=True)
    model.room = pyo.Constraint(expr=model.rate * model.count + model.level + 1 <= 8)
    model.block = pyo.Block()
    model.block.least = pyo.Constraint(expr=(-3, model.level - model.count, None))
    model.off = pyo.Constraint(expr=model.level**2 <= 0)
    model.gain = pyo.Objective(expr=3 * model.count + model.level + 10, sense=pyo.maximize)
    model.waste = pyo.Objective(expr=model.level + model.spare)
    model.off.deactivate()
    model.waste.deactivate()
    return model


@pytest.mark.parametrize(
    "make", [lambda: jaxmoo.from_pulp(*in_pulp(), [True, False]), lambda: jaxmoo.from_pyomo(in_pyomo())]
)
def test_one_model_in_both_languages(make):
    problem = make()
    assert (problem.variable_names, problem.criterion_names) == (
        ("count", "level", "spare"),
        ("gain", "waste"),
    )
    assert problem.bounds.tolist() == [[-2, 5], [-np.inf, np.inf], [0, 1]] and problem.row_names[0] == "room"
    assert (problem.integrality.tolist(), problem.maximize.tolist()) == ([1, 0, 1], [1, 0])
    assert (problem.C.tolist(), problem.offset.tolist()) == ([[3, 1, 0], [0, 1, 1]], [10, 0])
    assert (problem.A_ub.toarray().tolist(), problem.b_ub.tolist()) == ([[2, 1, 0], [1, -1, 0]], [7, 3])
    assert jaxmoo.solve(problem).f[[0, -1]] == pytest.approx(np.array([[-1, -5], [20, 1]]))


def test_a_fixed_pyomo_variable_is_a_constant():
    model = in_pyomo()
    model.spare.fix(1)
    model.waste.set_value(model.level * model.spare + model.spare)
    problem = jaxmoo.from_pyomo(model)
    assert (problem.C[1].tolist(), problem.offset[1], problem.bounds[2].tolist()) == ([0, 1, 0], 1, [1, 1])


def test_refusals_name_their_cause():
    model = in_pyomo()
    model.waste.set_value(model.level + model.count * model.level)
    with pytest.raises(InputError, match=r"'waste' has the nonlinear term 'count\*level'"):
        jaxmoo.from_pyomo(model)
    model.pair = pyo.Var([1, 2], within=pyo.NonNegativeReals)
    model.one = pyo.SOSConstraint(var=model.pair, sos=1)
    with pytest.raises(InputError, match="SOSConstraint"):
        jaxmoo.from_pyomo(model)
    (model, criteria), other = in_pulp(), pulp.LpProblem()
    for wrong, message in (
        (criteria["gain"], "list or a dict"),
        ([criteria["gain"] <= 1], "linear PuLP expression"),
        ([other.add_variable("level")], "two variables"),
    ):
        with pytest.raises(InputError, match=message):
            jaxmoo.from_pulp(model, wrong)
