"""A scene at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from ik_node.collision.check.checker import Checker
from ik_node.collision.check.constraint import Constraint
from ik_node.collision.scene.world import MAX_CACHED_CHAINS, World
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array


class Joints(Protocol):
    """What a check moves: a chain, or any other joints of the robot."""

    @property
    def joint_names(self) -> tuple[str, ...]: ...


@dataclass(frozen=True, eq=False)
class SceneState:
    """A change makes a new one, so readers need no lock."""

    world: World
    positions: Array  # of all the robot's variables
    edits: int  # how often the world has changed, other than by a sensor
    moves: Mapping[str, int]  # how often each joint has changed, if it has
    sightings: int = 0  # how often a sensor has changed it
    constraints: tuple[Constraint, ...] = ()  # of one plan, which has a copy of the scene
    _checkers: dict[Joints, Checker] = field(default_factory=dict, init=False)

    def checker(self, joints: Joints) -> Checker:
        checker = self._checkers.get(joints)
        if checker is None:
            names = joints.joint_names
            constraints = self.constraints + self.world.tilts(names)
            checker = Checker(self.world.pairs(names), self.positions_for(joints), constraints)
            if len(self._checkers) >= MAX_CACHED_CHAINS:
                self._checkers.clear()  # a single step, so that threads need no lock
            self._checkers[joints] = checker
        return checker

    def __getstate__(self) -> dict[str, object]:
        """Leave out what holds addresses, which mean nothing to a copy."""
        return vars(self) | {"_checkers": {}}

    def positions_for(self, joints: object) -> Array:
        """`positions`, but with the joints that a `JointGroup` locks at their locked values."""
        if not (isinstance(joints, JointGroup) and joints.locked):
            return self.positions
        positions = self.positions.copy()
        variables = self.world.tree.frames.variables
        for name in joints.locked.keys() & variables.keys():
            positions[variables[name]] = joints.locked[name]
        return positions
