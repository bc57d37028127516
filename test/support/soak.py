"""Random goals, streams, stops and faults on a controller that restarts from its desired state."""

from collections import Counter

import numpy as np
from scipy.spatial.transform import Rotation

from ik_node import Status
from ik_node.motion.commander import State
from ik_node.motion.progress import SAG
from support.rig import Rig
from support.robots import random_q

EPISODE = 100  # events on one arm
BEHAVIOURS = (
    {},
    {},
    {"lag": 0.02},
    {"lag": 0.05, "noise": 1e-4, "state_rate": 25},
    {"lag": 0.03, "sag": 0.005, "resolution": 1e-3},
)
EVENTS = {
    "joint_goal": 16,
    "pose_goal": 16,
    "line": 1.5,
    "stream": 24,
    "stop": 12,
    "resume": 22,
    "rescale": 5,
    "settle": 2,
    "silence": 0.6,
    "inactive": 0.3,
    "slider_at_zero": 0.3,
    "push": 0.3,
}
FAULTY = EVENTS | {"silence": 5, "inactive": 3, "slider_at_zero": 5, "push": 6}


class Soak(Rig):
    """One episode. `violations` also lists changes of branch, and motion while halted."""

    def __init__(self, arm, seed, events=EVENTS, length=EPISODE):
        self.rng = rng = np.random.default_rng(seed)
        self._slider_raised = False
        self.counts, self._side, self._halted_at, self._streamed = Counter(), None, None, False
        chain = arm.chain()
        self._lower, self._upper = np.maximum(chain.lower, -50), np.minimum(chain.upper, 50)
        super().__init__(
            arm,
            0.9 * random_q(chain, rng) + 0.05 * (self._lower + self._upper),
            **BEHAVIOURS[seed % len(BEHAVIOURS)],
        )
        self.recording = False
        weights = np.array(list(events.values()))
        for name in rng.choice(list(events), length, p=weights / weights.sum()):
            self.event = name
            getattr(self, f"_{name}")()
            self.run(rng.exponential(0.08))
        self.settle()
        self.counts["commands"] = self.sent

    def deliver(self):
        sent, known = self.sent, len(self.violations)
        super().deliver()
        self._slider_raised &= self.sent == sent
        following = self.state is State.FOLLOWING
        self._streamed = following and (self._streamed or self.sent > sent)
        self._check_branch()
        if self.state is not State.HALTED:
            self._halted_at = None
        elif self._halted_at is None:
            self._halted_at = self.sim.controller.desired[0]
        elif (
            self.sent > sent
            or np.abs(self.sim.controller.desired[0] - self._halted_at).max() > self._creep()
        ):
            self.violations.append(f"motion while halted at {self.now:.2f}")
            self._halted_at = None
        self.violations[known:] = [
            f"{v} ({self.event}, {self.state.name})" for v in self.violations[known:]
        ]

    def _creep(self):
        """A slider at zero cannot be told from sag, so that much may be left when it is raised."""
        return SAG if self._slider_raised else 2e-3

    def _check_branch(self):
        """Through a singularity, the Jacobian's orientation flips between one tick and the next."""
        J = self.chain.jacobian(self.sim.controller.desired[0]) if self._streamed else None
        J = J if J is None or J.shape[1] >= 6 else J.T
        if J is not None and self._side is not None and np.linalg.det(J @ self._side.T) < 0:
            self.violations.append(f"change of branch at {self.now:.2f}")
        # A stream may find the arm at a singularity, or braking through one.
        clear = J is not None and (self._side is not None or np.linalg.svd(J)[1][-1] > 2e-3)
        self._side = J if clear else None

    def _nearby(self):
        spread = self.rng.choice([0.02, 0.3, 1.5])
        return np.clip(self.q + self.rng.normal(0, spread, len(self.q)), self._lower, self._upper)

    def _count(self, errand):
        self.counts[
            "goals sent" if errand.route.command else f"goals {errand.route.status.name}"
        ] += 1

    def _joint_goal(self):
        self._count(self.go(self._nearby()))

    def _pose_goal(self):
        self._count(self.go(self.chain.fk(self._nearby())))

    def _line(self):
        target = self.pose
        target[:3, 3] += self.rng.normal(0, 0.04, 3)
        query = self.query(target, position_priority=self.arm.n < 6)
        self._count(self.go(query, straight_line=True))

    def _stream(self):
        rng = self.rng
        if self.commander.on_explicit_goal() and rng.random() < 0.7:
            self._stop()
            self._resume()
        start = self.pose if rng.random() < 0.7 else self.chain.fk(self._nearby())
        twist = rng.normal(0, 1, (2, 3)) * np.c_[[0.15, 0.4]] * rng.choice([0.1, 1, 5])

        def pose_at(t):
            T = start.copy()
            T[:3, 3] += t * twist[0]
            T[:3, :3] = Rotation.from_rotvec(t * twist[1]).as_matrix() @ T[:3, :3]
            return T

        sent = self.sent
        self.stream(pose_at, 0.02 + rng.exponential(0.15), rng.choice([25, 50, 100]))
        self.counts["stream commands"] += self.sent - sent

    def _stop(self):
        self.counts["stops in motion"] += self.commander.drive.progress is not None
        self.stop()

    def _resume(self):
        self.commander.resume()

    def _rescale(self):
        scale = float(self.rng.choice([0.1, 0.3, 0.6, 1.0]))
        self.configure(velocity_scale=scale)
        self.speed_limit = np.maximum(self.speed_limit, scale * self.arm.limits.velocity)

    def settle(self):
        end = self.now + 4  # a slow joint can take minutes
        while self.state is State.MOVING and self.now < end:
            self.run(0.05)
        if self.state in (State.MOVING, State.FOLLOWING) and self.now >= end:
            self._stop()
        super().settle(200)

    def _settle(self):
        self.settle()
        self.speed_limit = self.commander.settings.velocity_scale * self.arm.limits.velocity

    def _silence(self):
        self.reporting = False
        self.run(self.rng.uniform(0.2, 1.0))
        self.reporting = True
        self.run(0.05)

    def _fault(self, **behaviour):
        self.behave(**behaviour)
        self.settle()
        self.counts["faults caught"] += self.commander.status is Status.NOT_FOLLOWING
        self.run(0.05)
        self._slider_raised |= self.sim.behaviour.speed == 0
        self.behave(active=True, speed=1.0)
        self.run(0.3)

    def _inactive(self):
        self._fault(active=False)

    def _slider_at_zero(self):
        self._fault(speed=0.0)
        self.run(0.3)

    def _push(self):
        """A hand pushes the arm off its command, and lets it go again."""
        own = self.sim.behaviour.sag
        for offset in np.linspace(0, 0.3, 30):
            self.behave(sag=own + offset)
            self.run(0.01)
        self._fault()
        for offset in np.linspace(0.3, 0, 30):
            self.behave(sag=own + offset)
            self.run(0.01)
        self.run(0.3)  # a lagging arm takes this long to spring back
