"""The servo for twists of the pose tasks of a `TaskSolver`."""

from dataclasses import dataclass

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.jogger import LONGEST_CURVE, STEPS, Jogger
from ik_node.motion.streams.task_space import TaskSpace
from ik_node.motion.streams.tool_jogger import ToolRay
from ik_node.status import Status

_PROBE = 0.005  # m or rad along the ray, to find the joint velocities


@dataclass(frozen=True, eq=False)
class TaskRay:
    """Each pose task's target moves along a ray of its own. The other targets stay."""

    space: TaskSpace
    values: Array
    rays: list[ToolRay]

    def at(self, seconds: float) -> Array:
        return self.space.with_poses(self.values, [ray.at(seconds) for ray in self.rays])


class TaskJogger(Jogger):
    """A message has a twist for each pose task, as k×6.

    Attributes:
        held: A target of the space, from which the other tasks take theirs.
    """

    space: TaskSpace
    held: Array
    _longest_path = LONGEST_CURVE
    _largest_step = 0.35
    _rays: list[ToolRay] | None = None  # of the running command

    def _joint_velocities(self, q: Array, velocity: Array) -> Array:
        rays = list(map(ToolRay, velocity, self.space.fk(q)))
        ray = TaskRay(self.space, self.held, rays)
        seconds = _PROBE / np.abs(velocity).max()
        here = self._descend(ray.at(0.0), q, None, STEPS).q  # a later task may move the joints
        ahead = self._descend(ray.at(seconds), here, None, STEPS)
        if ahead.status is not Status.OK:
            self.report = Outcome.of(ahead)
        return np.asarray((ahead.q - here) / seconds)

    def _next_ray(self, velocity: Array, q: Array, origin: Array) -> TaskRay:
        rests = self.space.fk(origin)
        if self._rays is None:
            self._rays = list(map(ToolRay, velocity, rests))
        else:
            self._rays = list(map(self._continued, self._rays, velocity, self.space.fk(q), rests))
        return TaskRay(self.space, self.held, self._rays)

    def _continued(self, ray: ToolRay, twist: Array, T: Array, T_rest: Array) -> ToolRay:
        if not (twist.any() or ray.twist.any()):  # a tool that stands still must not drift
            return ray
        sliding = self._sliding_in is not None
        return ray.continued(twist, T, T_rest, position_priority=False, sliding=sliding)

    def _on_ray_lost(self, q: Array) -> None:
        self._rays = None
