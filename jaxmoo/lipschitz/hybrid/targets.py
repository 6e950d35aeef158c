"""With many criteria, volume lies mostly at the front's edges.

So targets are spread evenly just beyond the front, and a point gains by how much nearer it comes to them, as
in IGD+. Costs are scaled so that the best of each is 0.
"""

import numpy as np

from jaxmoo.lipschitz.hybrid.known import sample, smallest
from jaxmoo.lipschitz.hybrid.rays import COUNT

RIVALS = 256  # tuned: front points that are measured against the targets
SHAPES = 0.5, 1.0, 1.5, 2.0, 3.0  # tuned: the front is taken for a ball in one of these norms
AHEAD, WELL_ALONG = (
    0.9,
    0.1,
)  # tuned: targets lie at this share of the size that so much of the front is below
SPREAD = 1.0  # tuned: of the Dirichlet distribution of their directions; less would favour the edges


def targets_for(front: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The targets (m, COUNT), the shortfall of `front` (k, m) against each, and its nearest row."""
    rows = np.maximum(front[sample(random, len(front), RIVALS)], 0)
    sizes = np.array([(rows**power).sum(axis=1) ** (1 / power) for power in SHAPES])
    low, middle = np.quantile(sizes, [WELL_ALONG, 0.5], axis=1)
    best = int((middle / (low + np.finfo(float).tiny)).argmin())
    directions = random.dirichlet(np.full(front.shape[1], SPREAD), COUNT).T
    targets = AHEAD * low[best] * directions / (directions ** SHAPES[best]).sum(axis=0) ** (1 / SHAPES[best])

    rivals = smallest((np.maximum(front, 0) ** SHAPES[best]).sum(axis=1), 2 * RIVALS)
    squares = np.zeros((COUNT, len(rivals)), np.float32)
    for target, costs in zip(targets.astype(np.float32), front[rivals].T.astype(np.float32)):
        squares += np.maximum(costs - target[:, None], 0) ** 2
    return targets, np.sqrt(squares.min(axis=1)).astype(float), rivals[squares.argmin(axis=1)]
