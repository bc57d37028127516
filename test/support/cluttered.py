"""An arm with real meshes among boxes, and Pinocchio's verdict on what it is sent."""

from functools import partial

import numpy as np

from ik_node import Solver, Status
from ik_node.collision import Scene
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.motion_judge import interpolated
from support.rig import UR_READY, Rig
from support.robots import PANDA, UR5, random_q

HOMES = {UR5: UR_READY, PANDA: np.array([0, -0.4, 0, -2.2, 0, 1.8, 0.8])}
CLUTTER = {
    "plate": ((0.35, 0.005, 0.5), pose_at(0.5, 0.35, 0.3)),
    "box": ((0.2, 0.2, 0.3), pose_at(0.3, -0.45, 0.2)),
    "shelf": ((0.3, 0.8, 0.02), pose_at(-0.55, 0, 0.6)),
}


def scene_of(model, robot, boxes=CLUTTER):
    scene = Scene(robot, SRDF[model])
    for name, (size, pose) in boxes.items():
        scene.add_box(name, size, pose)
    return scene


class Cluttered(Rig):
    def __init__(self, model, boxes=CLUTTER, q=None, **options):
        scene = partial(scene_of, model, boxes=boxes)
        self.referee = CollisionJudge(model, SRDF[model], boxes)
        super().__init__(model, HOMES[model] if q is None else q, scene=scene, **options)
        self.solver = Solver(self.chain, mode="closest", timeout=0.2, scene=self.scene)

    def collisions(self):
        """How many of the commands sent collide, sampled at least every millisecond."""
        count = 0
        for _, times, states in self.commands:
            segments = (
                interpolated(times[i : i + 2], states[i : i + 2], 2 + int(1000 * duration))
                for i, duration in enumerate(np.diff(times))
            )
            path = np.concatenate(list(segments))[:, 0]
            count += self.referee.first_collision(path) is not None
        self.commands.clear()
        return count

    def wander(self, rng):
        """One move to a random pose: a goal or a stream, now and then taken over or stopped.
        Returns whether it was blocked."""
        q = self.q + 0.5 * (random_q(self.chain, rng) - self.q) * rng.uniform(0.2, 1)
        if rng.random() < 0.3:
            self.resume()
            self.follow(self.chain.fk(q))
            status = self.supervisor.report.status
        else:
            status = self.go(self.chain.fk(q)).result.outcome.status
        self.run(rng.uniform(0.2, 1.2))
        if rng.random() < 0.2:
            self.stop()
        if rng.random() < 0.6:
            self.settle()
        return status in (Status.PATH_BLOCKED, Status.IN_COLLISION)
