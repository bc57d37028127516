"""Arms with weight: under physics, on each kind of controller, and with a table to press on."""

import re
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from ik_node import Robot
from ik_node.collision.shapes.box import Box
from ik_node.collision.shapes.geometry import Shape
from ik_node.sim.servos import ServoSettings
from support.collision_judge import pose_at
from support.rig import UR, UR_READY, Rig
from support.robots import Arm, bench_arm

BALL = 0.01  # m, the radius of the tool

CONTROLLERS = {
    "trajectory": {},
    "no state": {"controller_state": False},
    "position": {"controller_type": "position"},
    "joint_state": {"controller_type": "joint_state"},
    "velocity": {"controller_type": "velocity"},
}

# The STS3215, as the SO-101's makers model it in joints_properties.xml.
MAKERS = ServoSettings(
    servo_stiffness=17.8,
    servo_damping=0.6,
    servo_friction=0.052,
    servo_inertia=0.028,
    servo_torque=3.35,
)
SOFT = replace(MAKERS, servo_stiffness=8.0)
SO101_READY = np.array([0.0, 0.1, 0.0, 0.9, 0.0])


class WithBall(Arm):
    """An arm whose only collision shape is a ball at its tip, so that it needs no meshes."""

    def robot(self):
        text = re.sub(r"(?s)<collision\b.*?</collision>", "", self.path.read_text())
        ball = f"""<link name="ball">
              <collision><geometry><sphere radius="{BALL}"/></geometry></collision></link>
            <joint name="ball" type="fixed">
              <parent link="{self.tip}"/><child link="ball"/></joint>"""
        return Robot.from_urdf(text.replace("</robot>", f"{ball}</robot>"))


@dataclass(frozen=True)
class Weighted:
    name: str
    arm: Arm
    servos: ServoSettings
    ready: np.ndarray

    def rig(self, controller, **setup):
        arm = WithBall(**vars(self.arm))
        return Rig(arm, self.ready, servos=self.servos, **CONTROLLERS[controller], **setup)

    def __str__(self):
        return self.name


WEIGHTED = [Weighted(UR.name, UR, ServoSettings(), UR_READY)]
if SO101 := bench_arm("so101"):
    WEIGHTED.append(Weighted("so101", SO101, MAKERS, SO101_READY))
    WEIGHTED.append(Weighted("soft so101", SO101, SOFT, SO101_READY))


def moved_once(arm, controller):
    """A rig after a first goal. Without a controller's state, the node then knows the command."""
    rig = arm.rig(controller)
    goal = rig.go({rig.chain.joint_names[0]: 0.1})
    rig.settle()
    assert goal.outcome.ok, goal.outcome
    return rig


def random_goals(rig, centre, count):
    """Run joint goals, of which every second names only some joints.

    Yields each outcome, the tool's miss in m, and the largest change of an unnamed joint's command.
    """
    rng = np.random.default_rng(0)
    chain = rig.chain
    for i in range(count):
        q = centre + rng.uniform(-0.9, 0.9, len(centre))
        q = np.clip(q, chain.lower + 0.15, chain.upper - 0.15)
        named = rng.random(len(q)) < (0.3 if i % 2 else 1.0)
        named[rng.integers(len(q))] = True
        before = rig.reference[0]
        goal = rig.go({chain.joint_names[k]: q[k] for k in np.flatnonzero(named)})
        rig.settle()
        wanted = chain.fk(np.where(named, q, rig.q))
        miss = np.linalg.norm(rig.pose[:3, 3] - wanted[:3, 3])
        yield goal.outcome, miss, np.abs(rig.reference[0] - before)[~named].max(initial=0)


def put_table(rig, gap):
    """Put a table this far under the tool. Only the physics knows of it."""
    x, y, z = rig.pose[:3, 3]
    pose = pose_at(x, y, z - BALL - gap - 0.05)
    rig.physics.set_obstacles({"table": Shape(rig.chain.base, pose, Box((0.4, 0.4, 0.1)))})


@contextmanager
def held_still(rig):
    """Keep the joints of an arm without physics where they are, whatever their commands."""

    def step(link, q, reference, dt):
        sim = link.sim
        link.velocity_judge.standing_at = rig.now
        type(sim).step(sim, dt)
        sim.q = q
        sim.v = np.zeros_like(q)
        sim.measured = sim.measure()
        if rig.velocities:  # a velocity drive owes no travel that it has missed
            sim.controller.reference[0] = reference.copy()

    for link in rig.links:
        reference = link.sim.controller.reference[0].copy()
        link.sim.step = partial(step, link, link.sim.q.copy(), reference)
    yield
    for link in rig.links:
        del link.sim.step


class Watch:
    """Records the servos' commands and the contact force, in each cycle of a rig."""

    def __init__(self, rig):
        self.times = []
        self.commands = []
        self.forces = []
        self._rig = rig
        self._on_cycle = rig.on_cycle
        rig.on_cycle = self._record

    def _record(self, before, reference):
        self._on_cycle(before, reference)
        self.times.append(self._rig.now)
        self.commands.append(reference[0])
        self.forces.append(self._rig.physics.contact_force)

    def largest_jump(self):
        """The largest change of a command's step from one cycle to the next."""
        return np.abs(np.diff(self.commands, 2, axis=0)).max()

    def pressing_time(self):
        """The seconds for which the force was over a quarter of its peak. Impacts are no peak."""
        forces = median_filter(self.forces, 9)
        assert forces.max() > 0, "it never touched"
        return self._rig.step * np.count_nonzero(forces > forces.max() / 4)
