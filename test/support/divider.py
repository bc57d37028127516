"""A UR5 that holds a part, a table, and a divider to carry it around."""

from dataclasses import dataclass

import numpy as np
from visualization_msgs.msg import MarkerArray

from ik_node.srv import Attach, EditScene
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.markers import cube
from support.paths import quintics
from support.robots import UR5
from support.ros import Cell, stamped, times_and_states

BOXES = {
    "table": ((0.6, 1.2, 0.04), pose_at(0.55, 0, -0.03)),
    "divider": ((0.45, 0.01, 0.35), pose_at(0.55, 0, 0.165)),
}
PART = (0.04, 0.04, 0.08)
T_TOOL_PART = pose_at(0, 0, 0.045)
HOME = np.array([-0.8, -1.2, 1.8, -2.17, -1.57, 0.0])


def spot(rng, side):
    """A pose of the tool that holds the part just above the table, on one side of the divider."""
    T = pose_at(rng.uniform(0.38, 0.6), side * rng.uniform(0.17, 0.4), rng.uniform(0.085, 0.16))
    c = np.cos(angle := rng.uniform(-0.7, 0.7) - np.pi / 2)
    s = np.sin(angle)
    T[:3, :3] = [[c, s, 0], [s, -c, 0], [0, 0, -1]]
    return T


@dataclass
class Transfer:
    result: object
    collides: bool
    slowest: float  # rad/s of the fastest joint, at worst, away from the start and the end


class DividerCell(Cell):
    """The real node, with the part attached."""

    def __init__(self, **options):
        boxes = {
            name: {"shape": "box", "size": list(size), "position": pose[:3, 3].tolist()}
            for name, (size, pose) in BOXES.items()
        }
        node = {"avoid_collisions": True, "plan_around_obstacles": True, "obstacles": boxes}
        node |= {"srdf_file": str(SRDF[UR5]), "velocity_scale": 1.0, "max_joint_travel": 6.0}
        super().__init__(UR5, node, {"initial_positions": HOME.tolist()}, **options)
        part = cube("part", 0, (0, 0, 0), PART)
        part.pose = stamped(self.chain.fk(HOME) @ T_TOOL_PART).pose
        assert self.edit(part).success
        assert self.call(Attach, "ik_node/attach", Attach.Request(name="part/0")).success
        self.referee = CollisionJudge(UR5, SRDF[UR5], BOXES)
        self._heard = self.commands()
        self.referee.hold(PART, T_TOOL_PART)

    def edit(self, *markers):
        request = EditScene.Request(obstacles=MarkerArray(markers=list(markers)))
        return self.call(EditScene, "ik_node/edit_scene", request)

    def transfer(self, pose):
        self._heard.clear()
        result = self.move_to(target=stamped(pose)).result
        collides = False
        slowest = np.inf
        for times, states in map(times_and_states, self._heard):
            spline = quintics(times, states)
            t = np.arange(0, times[-1], 0.001)
            collides |= self.referee.first_collision(spline(t)) is not None
            speeds = np.abs(spline(t, 1)).max(axis=1)
            fast = np.flatnonzero(speeds > 0.2)
            slowest = min(slowest, speeds[fast[0] : fast[-1]].min())
        assert self._heard or not result.success
        return Transfer(result, collides, slowest)
