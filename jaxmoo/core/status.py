"""How a solve ended."""

from enum import IntEnum
from typing import Any

import numpy as np


class Status(IntEnum):
    """How a solve ended. Only `SOLVED` claims that a tolerance was met or that a result is complete."""

    SOLVED = 0
    BUDGET = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NONFINITE = 4
    PRECISION = 5
    INTERRUPTED = 6
    FAILED = 7

    @staticmethod
    def names(statuses: Any) -> Any:
        """The names of a batch's statuses, which are plain numbers, as an array of the same shape."""
        return _for_each(statuses, "name")

    @property
    def message(self) -> str:
        """The status in plain words."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.SOLVED: "The tolerance was met, or the result was proved complete.",
    Status.BUDGET: "The evaluations or the time ran out; the result holds what was found so far.",
    Status.INFEASIBLE: "No point that satisfies the constraints was found.",
    Status.UNBOUNDED: "A criterion can be improved without limit.",
    Status.NONFINITE: "The criteria gave NaN or infinity where a number was needed.",
    Status.PRECISION: "The resolution of the numbers or of the method ran out before the goal was reached.",
    Status.INTERRUPTED: "The solve was stopped early; the result holds what was found so far.",
    Status.FAILED: "A step of the solve failed; the result holds what was found before it.",
}


def message_of(status: Any) -> Any:
    """That of one status, or an array of them for a batch."""
    return _for_each(status, "message")


def _for_each(statuses: Any, attribute: str) -> Any:
    texts = np.array([getattr(status, attribute) for status in Status])[np.asarray(statuses)]
    return texts if texts.ndim else str(texts)
