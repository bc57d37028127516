"""The engine's interface: the queries on the pairs and the constraints of a scene."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ik_node.collision.check import configurations, narrow, segments
from ik_node.collision.check.configurations import CLOSE_PAIR_SIZE
from ik_node.collision.check.constraint import DEPTH, FREE_USAGE, Constraint, tool_constraints
from ik_node.collision.check.constraint_errors import ERROR_SIZE, load_errors
from ik_node.collision.check.constraint_segments import load_constraint_sweep
from ik_node.collision.check.narrow import MARGIN, NOISE
from ik_node.collision.check.packing import address_of_kernel, load_fill_boxes
from ik_node.collision.check.projection import load_project
from ik_node.collision.check.segments import Margins
from ik_node.collision.check.table import NO_PAIR
from ik_node.collision.scene.pairs import Pair, Pairs
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.simd.compiled import unchecked
from ik_node.simd.memory import address_of

ENGINE_KERNELS = (
    load_fill_boxes,
    narrow.load_distance,
    configurations.load_scan,
    configurations.load_contact,
    configurations.load_contacts,
    segments.load_sweep,
    segments.load_sweep_rows,
)
# Only a scene with constraints needs these.
CONSTRAINT_KERNELS = (load_errors, load_constraint_sweep, load_project)

_FIRST_RADIUS = 0.02  # m; the search for the closest pair starts within this distance
_PROJECTED_USAGE = 0.95  # just within `FREE_USAGE`
_USUAL_PAIRS = 64  # that are close at once

_contact = cache(lambda: unchecked(configurations.load_contact()))


class Proximity(NamedTuple):
    pair: Pair
    distance: float  # m; 0 in contact
    point: list[float]  # the first body's nearest, in the root link; unknown in contact
    direction: list[float]  # from there to the second body


class ConstraintState(NamedTuple):
    constraint: Constraint
    shares: Array  # its error, as three shares of its bounds
    jacobian: Array  # 3×n, of those
    spare: float  # m; the distance that its usage stands for


class Checker:
    """Checks joint configurations. Any thread may use it, and its kernels release the GIL.

    Each q or path is a contiguous array of finite float64, with a column for each of the joints.

    Attributes:
        pairs: What it checks.
        positions: All the robot's variables, for the joints that q lacks.
        constraints: What it checks besides. `touching`, `measure` and `closest` leave them out.
        address: Of its `SceneTable`, which is valid while this object exists.
    """

    def __init__(
        self, pairs: Pairs, positions: Array, constraints: Sequence[Constraint] = ()
    ) -> None:
        self.pairs = pairs
        self.positions = positions
        self.constraints = constraints
        self._packed = pairs.packed
        table = self._packed.table._replace(positions=address_of(positions))
        if constraints:
            self._constraint_rows = np.array([each.row for each in constraints])
            table = table._replace(
                constraint_count=len(constraints),
                constraints=address_of(self._constraint_rows),
                errors_kernel=address_of_kernel(load_errors),
                constraint_sweep_kernel=address_of_kernel(load_constraint_sweep),
            )
        self._table = np.array(table, dtype=np.float64)
        self.address = float(address_of(self._table))

    @property
    def contact_kernel(self) -> int:
        """The address of `load_contact`, for the solver's kernels."""
        return address_of_kernel(configurations.load_contact)

    def contact(self, q: Array) -> tuple[str, str] | None:
        """The names of two bodies that lack the margin, or the `Violation` of a constraint."""
        number = _contact()(self.address, q)
        return None if number == NO_PAIR else self.names_at(self._numbered(number), q)

    def names_at(self, pair: Pair | Constraint, q: Array) -> tuple[str, str]:
        """The names of a pair that is close in this configuration, for a message."""
        if isinstance(pair, Constraint):
            return pair.violation
        first = self.pairs.bodies[min(pair)]
        second = self.pairs.bodies[max(pair)]  # the point clouds are the last bodies
        geometry = second.shape.geometry
        if geometry.is_widespread:
            return first.name, geometry.name_at_contact(second.name, first, self.frame_poses(q))
        return first.name, second.name

    def are_free(self, Q: Array) -> NDArray[np.bool_]:
        numbers = np.empty(len(Q), dtype=np.int64)
        configurations.load_contacts()(self.address, Q, numbers)
        return np.equal(numbers, NO_PAIR)

    def touching(self, q: Array, margin: float = MARGIN) -> list[Pair]:
        """All pairs that are closer than their clearance plus this margin."""
        return [self._packed.pair(row[0]) for row in self._scan(q, margin, measures=False)]

    def measure(self, q: Array, margin: float) -> list[Proximity]:
        """The same pairs, each with its distance."""
        return [
            Proximity(self._packed.pair(row[0]), row[1], point=row[2:5], direction=row[5:])
            for row in self._scan(q, margin, measures=True)
        ]

    def closest(self, q: Array) -> tuple[float, Pair | None]:
        """The smallest distance (0 in contact) and its pair. Without pairs, infinity and None."""
        if not np.isfinite(self.pairs.clearances).any():
            return math.inf, None
        radius = _FIRST_RADIUS
        while radius < math.inf:  # a larger radius costs more, since every pair in it is measured
            near = [(each.distance, each.pair) for each in self.measure(q, radius)]
            if near and min(near)[0] < radius:
                return min(near)
            radius *= 2
        return math.inf, None

    def first_blocked(self, path: Array, margins: Margins) -> tuple[int, Pair | Constraint] | None:
        """The first row from which the segment to the next lacks the margins, and by what."""
        sweep = address_of_kernel(segments.load_sweep)
        row, number = segments.load_sweep_rows()(self.address, path, np.array(margins), sweep)
        return None if number == NO_PAIR else (row, self._numbered(number))

    def keeps_constraints(self, a: Array, b: Array) -> bool:
        """Whether the constraints have their whole margin all along a straight segment."""
        if not self.constraints:
            return True
        sampled = FREE_USAGE - NOISE
        return load_constraint_sweep()(self.address, a, b, sampled, FREE_USAGE) == NO_PAIR

    def constraint_states(self, q: Array) -> list[ConstraintState]:
        if not self.constraints:
            return []
        errors = np.empty((len(self.constraints), ERROR_SIZE))
        jacobians = np.empty((len(self.constraints), len(q), 3))
        load_errors()(self.address, q, errors.ravel(), jacobians.ravel())
        return [
            ConstraintState(constraint, error[:3], jacobian.T, spare=DEPTH * (1 - error.item(3)))
            for constraint, error, jacobian in zip(self.constraints, errors, jacobians, strict=True)
        ]

    def of_constraints(self, constraints: Sequence[Constraint]) -> "Checker":
        """A checker of these constraints alone, for the same joints."""
        return Checker(self.pairs.none, self.positions, constraints)

    def projected(self, joints: Chain | JointGroup, q: Array) -> Array | None:
        """A configuration near q that keeps the constraints, if one is found. It may collide."""
        moved = np.array(q)
        limits = np.concatenate([joints.lower, joints.upper])
        return moved if load_project()(self.address, limits, moved, _PROJECTED_USAGE) else None

    def projected_to(self, chain: Chain, q: Array, target: Array, bounds: Array) -> Array | None:
        """The same, with the tool within six bounds of a pose too."""
        at_target = tool_constraints(self.pairs.frames, chain, target, bounds, "the target")
        return self.of_constraints([*self.constraints, *at_target]).projected(chain, q)

    def frame_poses(self, q: Array) -> Array:
        """T_root_frame of every frame, N×4×4."""
        columns = self.pairs.columns
        return self.pairs.frames.poses(np.where(columns < 0, self.positions, q[columns]))

    def _numbered(self, number: int) -> Pair | Constraint:
        index = number - self._packed.clearances.size
        return self._packed.pair(number) if index < 0 else self.constraints[index]

    def _scan(self, q: Array, margin: float, measures: bool) -> list[list[float]]:
        room = _USUAL_PAIRS
        while True:
            found = np.empty((room, CLOSE_PAIR_SIZE))
            count = configurations.load_scan()(
                self.address, q, margin, int(measures), found.ravel()
            )
            if count < room:
                return list(found[:count].tolist())
            room *= 8
