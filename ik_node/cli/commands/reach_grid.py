"""The points at which `ik reach` tries the tool."""

import math
from dataclasses import dataclass

import numpy as np

from ik_node.errors import RequestError
from ik_node.model.chain import Chain
from ik_node.model.poses import Array

MAX_CELLS = 2_000_000

_FURTHEST = 1e6  # m
_FINEST = 1e-6  # m
_FLAT = 1e-7  # m; a box that is thinner has one layer
_POSTURES = 20_000
_MARGIN = 0.02  # of the longest side, for the extremes that random postures miss


@dataclass(frozen=True, eq=False)
class Grid:
    """Each cell is judged at its centre."""

    axes: tuple[Array, ...]  # the centres' x, y and z
    step: float

    @classmethod
    def in_box(cls, corners: Array, step: float | None, steps: int) -> "Grid":
        """From the lowest corner on. Without `step`, the longest side has at most `steps`."""
        if np.abs(corners).max() > _FURTHEST:
            raise RequestError(f"--box must lie within {_FURTHEST:g} m of the base link")
        low, sides = corners.min(axis=0), np.ptp(corners, axis=0)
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
        """Around all that the tool point reaches, at multiples of the step."""
        lower = np.where(np.isfinite(chain.lower), chain.lower, -math.pi)
        upper = np.where(np.isfinite(chain.upper), chain.upper, math.pi)
        # The extremes are often at the joints' limits, which this distribution favours.
        shares = np.random.default_rng(0).beta(0.5, 0.5, (_POSTURES, len(lower)))
        points = chain.fk(lower + shares * (upper - lower))[:, :3, 3]
        low, high = points.min(axis=0), points.max(axis=0)
        longest = float((high - low).max())
        step, margin = _checked_step(step, longest / steps), _MARGIN * longest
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
    """`step`, or without one the next round length from `least` on."""
    if step is None:
        decade = 10.0 ** math.floor(math.log10(max(least, _FINEST)))
        return next(round(k * decade, 9) for k in (1, 2, 2.5, 5, 10) if k * decade > 0.999 * least)
    if not _FINEST <= step <= _FURTHEST:
        raise RequestError(f"--step must be {_FINEST:g} to {_FURTHEST:g} m, not {step:g}")
    return step
