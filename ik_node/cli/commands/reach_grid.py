"""The grid of points that `ik reach` tries."""

import math
from dataclasses import dataclass

import numpy as np

from ik_node.errors import RequestError
from ik_node.model.chain import Chain
from ik_node.model.poses import Array

MAX_CELLS = 2_000_000

_MAX_LENGTH = 1e6  # m
_MIN_STEP = 1e-6  # m
_FLAT = 1e-7  # m; a thinner box has one layer of cells
_SAMPLES = 20_000
_MARGIN = 0.02  # a fraction of the longest side, for extremes that the samples miss


@dataclass(frozen=True, eq=False)
class Grid:
    """A box of cubic cells. A cell counts as reachable if its centre is."""

    axes: tuple[Array, ...]  # the centres' x, y and z
    step: float

    @classmethod
    def in_box(cls, corners: Array, step: float | None, steps: int) -> "Grid":
        """Fill a box from its lowest corner. The default step cuts its longest side in `steps`."""
        if np.abs(corners).max() > _MAX_LENGTH:
            raise RequestError(f"--box must lie within {_MAX_LENGTH:g} m of the base link")
        low = corners.min(axis=0)
        sides = np.ptp(corners, axis=0)
        step = _checked_step(step, sides.max() / steps)
        counts = [math.floor(side / step + 1e-6) + 1 for side in sides]
        if math.prod(counts) > MAX_CELLS:
            raise RequestError(
                f"{' × '.join(f'{count:,}' for count in counts)} cells are past the limit of "
                f"{MAX_CELLS:,}; give a longer --step than {step:g} m, or a smaller --box"
            )
        axes = (start + step * np.arange(count) for start, count in zip(low, counts, strict=True))
        return cls(tuple(np.round(axis, 9) + 0.0 for axis in axes), step)  # no -0

    @classmethod
    def around(cls, chain: Chain, step: float | None, steps: int) -> "Grid":
        """A grid around the tool's whole workspace, with its centres at multiples of the step."""
        lower = np.where(np.isfinite(chain.lower), chain.lower, -math.pi)
        upper = np.where(np.isfinite(chain.upper), chain.upper, math.pi)
        # The extremes are often at the joints' limits, which this distribution favours.
        fractions = np.random.default_rng(0).beta(0.5, 0.5, (_SAMPLES, len(lower)))
        points = chain.fk(lower + fractions * (upper - lower))[:, :3, 3]
        low = points.min(axis=0)
        high = points.max(axis=0)
        longest = float((high - low).max())
        step = _checked_step(step, longest / steps)
        margin = _MARGIN * longest
        corners = step * np.array(
            [np.floor((low - margin) / step), np.ceil((high + margin) / step)]
        )
        return cls.in_box(np.where(high - low < _FLAT, low, corners), step, steps)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def points(self, first: int, count: int) -> Array:
        """Up to `count` centres, N×3, in the order of a flattened array of this shape."""
        indices = np.unravel_index(np.arange(first, min(first + count, self.size)), self.shape)
        return np.column_stack([axis[i] for axis, i in zip(self.axes, indices, strict=True)])


def _checked_step(step: float | None, least: float) -> float:
    """Check `step`. If it is None, choose the first round number that is at least `least`."""
    if step is None:
        decade = 10.0 ** math.floor(math.log10(max(least, _MIN_STEP)))
        return next(round(k * decade, 9) for k in (1, 2, 2.5, 5, 10) if k * decade > 0.999 * least)
    if not _MIN_STEP <= step <= _MAX_LENGTH:
        raise RequestError(f"--step must be {_MIN_STEP:g} to {_MAX_LENGTH:g} m, not {step:g}")
    return step
