"""A pointed cone, kept in both descriptions while half-spaces cut it: the double description method."""

from typing import Any

import numpy as np

from jaxmoo.core.deadline import Deadline, Stop
from jaxmoo.core.status import Status

ON_PLANE = 1e-9
EXACTLY = 1e-5  # a ray within this share of its slack is off a plane by rounding alone
MAX_INCIDENCES = 2**31  # half-spaces times rays, at a byte each
_CELLS_AT_ONCE = 2**22


class Polyhedron:
    """The cone of all r with `normals @ r >= 0`, and its extreme `rays`, each of 1-norm 1.

    Rays live in reused slots, and a free slot holds NaN. `tight[i, j]` says that ray j lies on plane i.
    Once a ray counts as on a plane that it is only near, `tight` may describe no real cone, and later cuts
    may lose rays. The cone `is_doubtful` from then on. A new ray is a sum of two old ones, and its entry in
    `depths` is the same sum of theirs.
    """

    def __init__(
        self, normals: np.ndarray, deadline: Deadline | None = None, rays: np.ndarray | None = None
    ) -> None:
        """Start from as many independent `normals` as there are dimensions, and their `rays` if known."""
        self.dimension = len(normals)
        self.normals = list(normals)
        self.deadline = deadline or Deadline()
        self.rays = _unit(np.linalg.inv(normals).T if rays is None else rays)
        self.tight = ~np.eye(self.dimension, dtype=bool)
        self.depths = np.full(self.dimension, np.inf)
        self.is_doubtful = False
        self._sparse: Any = None
        self._free: list[int] = []

    def alive(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.rays[:, 0]))

    def incidence(self) -> np.ndarray:
        """`tight`, for all planes and the living rays."""
        return self.tight[: len(self.normals), self.alive()]

    def sparse_incidence(self) -> Any:
        """The same as a sparse matrix of ones."""
        from scipy import sparse

        if self._sparse is None or self._sparse.shape[0] != len(self.normals):
            planes, slots = np.divmod(np.flatnonzero(self.tight), self.tight.shape[1])
            shape, ones = (len(self.normals), self.tight.shape[1]), np.ones(len(planes), np.int32)
            self._sparse = sparse.csr_array((ones, (planes, slots)), shape)[:, self.alive()]
        return self._sparse

    def cut(self, normal: np.ndarray, blur: np.ndarray) -> np.ndarray:
        """Add a half-space whose entries may each be off by `blur`, and return the slots of the new rays."""
        heights = self.rays @ normal
        near = (heights <= blur.max()).nonzero()[0]  # the others are clear of any slack
        slack = abs(self.rays.take(near, axis=0)) @ blur
        depths = -heights[near]
        lost, touched = near[depths > slack], near[abs(depths) <= slack]
        self.is_doubtful |= bool(((abs(depths) <= slack) & (abs(depths) > EXACTLY * slack)).any())
        stays = heights > 0
        stays[touched] = False
        planes = np.nonzero(self.tight[: len(self.normals), lost].any(axis=1))[0]
        local = self.tight[planes]
        with np.errstate(invalid="ignore"):  # BLAS raises this flag for its own padding
            below, above = edges = self._edges(local, lost, stays)
        (low, high), (under, over) = heights.take(edges)[:, :, None], self.rays.take(edges, axis=0)
        rays = high * under - low * over
        lengths = abs(rays).sum(axis=1)
        inherited = (high[:, 0] * self.depths[below] - low[:, 0] * self.depths[above]) / lengths
        self._reserve(len(rays) - len(lost))

        self.rays[lost] = np.nan
        rows = planes[:, None]
        self.tight[rows, lost] = False
        self._free += lost.tolist()
        slots = np.array([self._free.pop() for _ in rays], int)
        self.rays[slots], self.depths[slots] = rays / lengths[:, None], inherited
        self.tight[rows, slots] = local.take(below, axis=1) & local.take(above, axis=1)
        plane = self.tight[len(self.normals)]
        plane[touched] = plane[slots] = True
        self.normals.append(normal)
        return slots

    def _edges(self, local: np.ndarray, lost: np.ndarray, stays: np.ndarray) -> np.ndarray:
        """The adjacent pairs (2, k) of a `lost` ray and one that `stays`, given the planes of the lost.

        Two rays are adjacent if no third lies on all the planes that they share.
        """
        needed = self.dimension - 2
        counter = np.uint8 if len(local) < 256 else np.int32  # bytes are added without a conversion
        near = (local.view(np.uint8).sum(axis=0, dtype=counter) >= needed).nonzero()[0]
        on, stays = local.take(near, axis=1).astype(np.float32), stays[near]
        pairs = [np.zeros((2, 0), int)]
        step = max(1, min(32, _CELLS_AT_ONCE // max(1, len(near))))
        for first in range(0, len(lost), step):
            self.deadline.remaining()
            some = lost[first : first + step]
            own = local.take(some, axis=1).T.astype(np.float32)
            shared = own @ on
            close = shared >= needed
            i, j = (close & stays).nonzero()
            witnesses = on.compress(close.any(axis=0), axis=1)
            rows = max(1, _CELLS_AT_ONCE // max(1, witnesses.shape[1]))
            for a, b in ((i[k : k + rows], j[k : k + rows]) for k in range(0, len(i), rows)):
                adjacent = ((own[a] * on.T[b]) @ witnesses == shared[a, b, None]).sum(axis=1) == 2
                pairs.append(np.array([some[a[adjacent]], near[b[adjacent]]]))
        return np.concatenate(pairs, axis=1)

    def _reserve(self, more: int) -> None:
        planes, slots = self.tight.shape
        extra_planes = planes // 2 + 16 if len(self.normals) == planes else 0
        extra_slots = more + slots // 4 + 16 if more > len(self._free) else 0
        if (planes + extra_planes) * (slots + extra_slots) > MAX_INCIDENCES:
            raise Stop(Status.BUDGET, "The front has too many vertices and facets to hold in 2 GiB.")
        if extra_planes or extra_slots:
            self.tight = np.pad(self.tight, ((0, extra_planes), (0, extra_slots)))
            self.rays = np.pad(self.rays, ((0, extra_slots), (0, 0)), constant_values=np.nan)
            self.depths = np.pad(self.depths, (0, extra_slots))
            self._free[:0] = range(slots + extra_slots - 1, slots - 1, -1)


def _unit(rays: np.ndarray) -> np.ndarray:
    return rays / abs(rays).sum(axis=1, keepdims=True)


def independent_first(rows: np.ndarray) -> np.ndarray:
    """`rows`, reordered so that the first ones are as far from dependent as they can be."""
    from scipy.linalg import qr

    return rows[qr(rows.T, mode="r", pivoting=True)[1]]


def dual_generators(generators: np.ndarray) -> np.ndarray:
    """The extreme rays of the dual of a cone that has an interior."""
    normals = independent_first(generators)
    cone = Polyhedron(normals[: normals.shape[1]])
    for normal in normals[normals.shape[1] :]:
        cone.cut(normal, np.full(len(normal), ON_PLANE))
    return cone.rays[cone.alive()]
