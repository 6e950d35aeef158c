"""Multi-objective optimisation on JAX: the whole set of best trade-offs, and how sure it is."""

from jaxmoo import integer, linear, lipschitz, problems, smooth, unimodal
from jaxmoo.core.criteria import untraced
from jaxmoo.core.devices import batched
from jaxmoo.core.dominance import nondominated
from jaxmoo.core.front import Front
from jaxmoo.core.indicators import hypervolume, igd_plus
from jaxmoo.core.linear_problem import LinearProblem
from jaxmoo.core.status import Status
from jaxmoo.core.variables import Choice, Integer, Real
from jaxmoo.formats.problem_file import read_problem
from jaxmoo.formats.pulp_model import from_pulp
from jaxmoo.formats.pyomo_model import from_pyomo
from jaxmoo.lipschitz import Search, minimize
from jaxmoo.solving import solve

__version__ = "0.1.0"

__all__ = [
    "Choice",
    "Front",
    "Integer",
    "LinearProblem",
    "Real",
    "Search",
    "Status",
    "batched",
    "from_pulp",
    "from_pyomo",
    "hypervolume",
    "igd_plus",
    "integer",
    "linear",
    "lipschitz",
    "minimize",
    "nondominated",
    "problems",
    "read_problem",
    "smooth",
    "solve",
    "unimodal",
    "untraced",
]
