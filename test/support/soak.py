"""Random goals, streams, stops and faults, on a controller with its default settings."""

from collections import Counter, deque

import numpy as np
from scipy.spatial.transform import Rotation

from ik_node import Status
from ik_node.model.group import JointGroup
from ik_node.motion.arbiter import Owner
from ik_node.motion.goals.path_goal import PathGoal
from ik_node.motion.states import State
from ik_node.motion.streams.streams import (
    JOINT_POSITIONS,
    JOINT_VELOCITIES,
    PATH,
    TRAJECTORY,
    TWIST,
)
from support.motion_judge import interpolated
from support.paths import distance_to_polyline, random_waypoints
from support.rig import TICK, Rig
from support.robots import random_q

EPISODE = 100  # events on one arm
BEHAVIOURS = (
    {},
    {"lag": 0.05, "late": 0.02, "clock_offset": 5.0},
    {"lag": 0.02, "reports_scaling": False},
    {"lag": 0.05, "noise": 1e-4, "state_rate": 25},
    {"lag": 0.03, "sag": 0.005, "resolution": 1e-3, "late": 0.005},
)
EVENTS = {
    "joint_goal": 16,
    "pose_goal": 16,
    "line": 1.5,
    "path": 2.5,
    "stream": 14,
    "twist": 4,
    "jog": 2,
    "leader": 3,
    "chunks": 3,
    "rival": 0.7,
    "release": 1,
    "stop": 10,
    "race": 2,
    "resume": 22,
    "rescale": 5,
    "settle": 2,
    "pause": 2,
    "glitch": 2,
    "silence": 0.6,
    "scaling": 1,
    "inactive": 0.3,
    "scaling_at_zero": 0.3,
    "push": 0.3,
}
FAULTS = {"pause": 8, "glitch": 8, "silence": 5, "inactive": 3, "scaling_at_zero": 5, "push": 6}
FAULTY = EVENTS | FAULTS
# A forward position controller has no speed scaling, and may be switched on at any moment.
SWITCHING = {"switch": 6}
NO_SCALING = {"scaling": 0, "scaling_at_zero": 0}
GOALS = ("joint_goal", "pose_goal", "line", "path")  # which may start in a halt
LARGEST_JUMP = 2e-3
VELOCITY_PATH_WIDTH = 2e-3  # rad or m
LARGEST_LEAD = 0.07  # rad or m of a position command, beside the travel that cannot be seen yet


class Soak(Rig):
    """One episode. `violations` also lists a jump of the reference, a change of branch while
    following, leaving a path, motion while halted, a request that outlives a stop, and a
    motion that never ends."""

    def __init__(self, arm, seed, events=EVENTS, length=EPISODE, **setup):
        """`setup` may give the rig's `tips`, `controllers` and `controller_type`."""
        self.rng = rng = np.random.default_rng(seed)
        self.counts, self.event = Counter(), None
        self._scalings = deque(maxlen=10)  # of the last cycles
        self._sides, self._halted_at, self._streamed = {}, None, False
        self._path_of = None, None, False
        robot = arm.robot()
        chain = JointGroup.of(robot.chain(arm.base, t) for t in (arm.tip, *setup.get("tips", ())))
        self._lower, self._upper = np.maximum(chain.lower, -50), np.minimum(chain.upper, 50)
        super().__init__(
            arm,
            0.9 * random_q(chain, rng) + 0.05 * (self._lower + self._upper),
            **BEHAVIOURS[seed % len(BEHAVIOURS)],
            **setup,
        )
        self.recording = False
        if setup.get("controller_type", "trajectory") != "trajectory":
            events = SWITCHING | events | NO_SCALING
            self._watch_plans()
        weights = np.array(list(events.values()))
        for name in rng.choice(list(events), length, p=weights / weights.sum()):
            self.event = name
            getattr(self, f"_{name}")()
            self.run(rng.exponential(0.08))
        self.settle()
        self.counts["commands"] = self.sent

    # The rules

    def note(self, violation):
        super().note(violation and f"{violation} ({self.event}, {self.state.name})")

    def on_command(self, message, link):
        super().on_command(message, link)
        self._streamed = self._follows_poses()
        if self._halted_at is not None and self.state is State.HALTED and self.event not in GOALS:
            self.note("a command while halted")
        self._halted_at = None

    def on_positions(self, q, link):
        """An active controller jumps to them, so they must be near what it holds."""
        super().on_positions(q, link)
        recent = np.array([position for _, position in link.published])
        speed = np.abs(np.diff(recent, axis=0)).max(initial=0) / TICK
        unseen = link.sim.behaviour.lag + 2 * self.state_period + TICK
        lead = np.abs(q - link.sim.controller.reference[0]).max()
        if link.sim.behaviour.active and lead > LARGEST_LEAD + speed * unseen:
            self.note(f"the position command jumped by {lead:.3f}")

    def _watch_plans(self):
        """A position controller gets no message for each plan, so see them leave the executor."""
        execute = self.supervisor.executor.execute

        def watched(start, plan):
            whole = execute(start, plan)
            self.sent += 1
            self._streamed = self._follows_poses()
            return whole

        self.supervisor.executor.execute = watched

    def _follows_poses(self):
        in_joints = self.supervisor.arbiter.last_topic in (
            JOINT_POSITIONS,
            JOINT_VELOCITIES,
            TRAJECTORY,
        )
        return self.state is State.FOLLOWING and not in_joints

    def on_cycle(self, before, reference):
        super().on_cycle(before, reference)
        # The controller does not scale the time for which a command is under way, and a change of
        # its factor in that time cannot be known. That much progress, at most, is skipped.
        self._scalings.append(min(link.sim.behaviour.speed for link in self.links))
        skipped = (1 - min(self._scalings)) * (self.wires.late + 2 * self.step)
        if self.jump > LARGEST_JUMP + skipped * np.abs([before[1], reference[1]]).max():
            self.note(f"the reference jumped by {self.jump:.4f}")
        self.jump = 0.0
        self._streamed &= self.state is State.FOLLOWING
        self._check_path()
        for tip in self.arm.tips:
            self._check_branch(tip)
        active = all(link.sim.behaviour.active for link in self.links)
        if self.state is not State.HALTED or not active:
            self._halted_at = None
        elif self._halted_at is None:
            self._halted_at = reference[0]
        elif (reference[0] != self._halted_at).any():
            self.note("motion while halted")
            self._halted_at = None

    def _check_path(self):
        """From a path's start until the arm rests or another motion begins, it is on that path."""
        goal = self.supervisor.goal
        if (
            not (goal and isinstance(goal.request.goal, PathGoal) and goal.result.sent)
            or self.state is State.IDLE
        ):
            return
        behaviours = [link.sim.behaviour for link in self.links]
        if len({each.speed for each in behaviours}) > 1 or not all(b.active for b in behaviours):
            self._path_of = None, None, False  # a controller does not run what it was sent
            return
        if any(link.velocity_judge.overdue(self.now) for link in self.links):
            self._path_of = None, None, False  # the node has stalled, and the arm coasts
            return
        if self._path_of[0] is not goal:
            times, states = goal.result.trajectory.times, goal.result.trajectory.states
            self._path_of = goal, interpolated(times, states, 60)[:, 0], False
        _, postures, joined = self._path_of
        q = self.reference[0, : self.arm.n]
        own = self.supervisor.report.status is not Status.NOT_FOLLOWING
        on_path = distance_to_polyline(q[None], postures)[0] < self._path_width()
        if joined and own and not on_path and self.state is not State.HALTED:
            self.note("the arm left its path")
        self._path_of = goal, postures, on_path

    def _path_width(self):
        """A velocity controller has no reference, only the sum of its setpoints."""
        return VELOCITY_PATH_WIDTH if self.velocities else 1e-4

    def _check_branch(self, tip):
        """Through a singularity, the Jacobian's orientation flips between one tick and the next."""
        side, own = self._sides.get(tip), self.arm.controlled.columns(tip)
        J = tip.jacobian(self.reference[0, own]) if self._streamed else None
        J = J if J is None or J.shape[1] >= 6 else J.T
        if J is not None and side is not None and np.linalg.det(J @ side.T) < 0:
            self.note("change of branch")
        # A stream may find the arm at a singularity, or braking through one.
        clear = J is not None and (side is not None or np.linalg.svd(J)[1][-1] > 2e-3)
        self._sides[tip] = J if clear else None

    # Requests

    def _nearby(self):
        spread = self.rng.choice([0.02, 0.3, 1.5])
        return np.clip(self.q + self.rng.normal(0, spread, len(self.q)), self._lower, self._upper)

    def _count(self, goal):
        self.counts["goals sent" if goal.result.sent else f"goals {goal.outcome.status.name}"] += 1

    def _joint_goal(self):
        self._count(self.go(self._nearby()))

    def _pose_goal(self):
        self._count(self.go(self.poses(self._nearby())[0]))

    def _line(self):
        target, seconds = self.pose, self.rng.exponential(0.05)
        target[:3, 3] += self.rng.normal(0, 0.04, 3)
        request = self.request(target, position_priority=self.arm.n < 6)
        self._count(self.go(request, lambda job: [job(), self.run(seconds)][0], straight_line=True))

    def _path(self):
        rng, seconds = self.rng, self.rng.exponential(0.05)
        waypoints = random_waypoints(self.chain, self.q[: len(self.chain.lower)], rng, 3, 0.04)
        goal = self.follow_path(
            waypoints, self.arm.n < 6, worker=lambda job: [job(), self.run(seconds)][0]
        )
        self._count(goal)
        self.counts["paths"] += goal.result.sent is not None
        self.run(rng.exponential(0.4))

    def _stream(self):
        rng = self.rng
        if self.supervisor.arbiter.owner is Owner.GOAL and rng.random() < 0.7:
            self._stop()
            self._resume()
        start = self.poses(None if rng.random() < 0.7 else self._nearby())
        if len(start) == 1 or rng.random() < 0.15:  # as on target_pose
            start = start[0]
        twist = self._random_twist()

        def pose_at(t):
            T = start.copy()
            T[..., :3, 3] += t * twist[0]
            T[..., :3, :3] = Rotation.from_rotvec(t * twist[1]).as_matrix() @ T[..., :3, :3]
            return T

        sent = self.sent
        self.stream(pose_at, 0.02 + rng.exponential(0.15), rng.choice([25, 50, 100]))
        self.counts["stream commands"] += self.sent - sent

    def _input(self, topic, value_at):
        """For a short while, mostly with nothing else in the way."""
        rng = self.rng
        if self.supervisor.arbiter.owner is Owner.GOAL and rng.random() < 0.7:
            self._stop()
            self._resume()
        if self.supervisor.arbiter.last_topic != topic and rng.random() < 0.7:
            self.run(0.31)
        sent, rate = self.sent, rng.choice([25, 50, 100])
        if topic in (PATH, TRAJECTORY):
            began = self.now
            for _ in range(rng.integers(1, 5)):
                times = self.now + rng.uniform(-0.1, 0.1) + np.linspace(0, rng.uniform(0.2, 1), 8)
                self.send(topic, [value_at(time - began) for time in times], times)
                self.run(0.1)
        else:
            self.stream(value_at, 0.02 + rng.exponential(0.25), rate, topic)
        self.counts["stream commands"] += self.sent - sent
        self.counts[topic] += self.sent - sent

    def _random_twist(self):
        return (
            self.rng.normal(0, 1, (2, 3))
            * np.c_[[0.15, 0.4]]
            * self.rng.choice([0.001, 0.1, 1, 1, 5])
        )

    def _twist(self):
        first, second = self._random_twist().ravel(), self._random_twist().ravel()
        self._input(TWIST, lambda t: first if t < 0.2 else second)

    def _jog(self):
        velocity = self.rng.normal(0, self.rng.choice([0.1, 1, 10]), len(self.q))
        self._input(JOINT_VELOCITIES, lambda t: velocity * np.cos(5 * t))

    def _swinging(self):
        """Joint values that begin near the arm, or now and then too far."""
        rng, n = self.rng, len(self.q)
        start = self.q + rng.normal(0, rng.choice([0.0, 0.05, 0.3]), n)
        swing, rate = rng.normal(0, 0.3, n), rng.choice([0.5, 3, 10])
        return lambda t: start + swing * np.sin(rate * t)

    def _leader(self):
        self._input(JOINT_POSITIONS, self._swinging())

    def _chunks(self):
        joints = self._swinging()
        if self.rng.random() < 0.5:
            self._input(TRAJECTORY, joints)
        else:
            self._input(PATH, lambda t: self.poses(joints(t))[:1])

    def _rival(self):
        """A second topic, beside one that commands, is refused; and still when that has ended."""
        twist, q = self._random_twist().ravel(), self.q
        for i in range(30):
            refused = self.send(TWIST, twist) if i < 5 else None
            if i == 0 and refused:
                return
            if not self.send(JOINT_POSITIONS, q):
                self.note("a second stream seized the arm")
            before = self.now
            self.run(0.02)
            if self.now - before > 0.05:  # a pause of the node is a silence of this test's topics
                return

    def _release(self):
        """After the deadman's release, no topic moves the arm."""
        self.deadman(False)
        if not self.send(TWIST, self._random_twist().ravel()) or self.state is State.FOLLOWING:
            self.note("a stream outlived the deadman")
        self.run(self.rng.uniform(0, 0.3))
        self.deadman(True)

    def _stop(self):
        self.counts["stops in motion"] += self.supervisor.executor.monitor is not None
        self.stop()

    def _race(self):
        """A goal sent just before a stop is read before it or after it, or is being planned."""
        arbiter, order = self.supervisor.arbiter, self.rng.choice(["before", "after", "during"])
        self.counts["races"] += 1

        def worker(job):
            result = job()
            if order == "during":
                self.stop()
            return result

        ticket = arbiter.ticket()
        if order != "during":
            with arbiter.stop_barrier():
                self.stop()
                ticket = arbiter.ticket() if order == "after" else ticket
        goal = self.go(self._nearby(), worker, ticket)
        if goal.result.sent:
            self.note("a goal outlived a stop")

    def _resume(self):
        self.resume()

    def _rescale(self):
        scale = float(self.rng.choice([0.1, 0.3, 0.6, 1.0]))
        self.configure(velocity_scale=scale)
        self.speed_limit = np.maximum(self.speed_limit, scale * self.arm.limits.velocity)

    def settle(self):
        end = self.now + 4  # a slow joint can take minutes
        while self.state in (State.MOVING, State.FOLLOWING) and self.now < end:
            self.run(0.05)
        if self.state in (State.MOVING, State.FOLLOWING):
            self._stop()
        super().settle(60)

    def _settle(self):
        self.settle()
        self.speed_limit = self.supervisor.settings.velocity_scale * self.arm.limits.velocity

    # Faults

    def _pause(self):
        """At one of the node's next uses of its clock or topics, perhaps in mid-plan."""
        seconds, backlog = self.rng.uniform(0.02, 1.0), self.rng.random() < 0.5
        uses = iter(range(self.rng.integers(16), -1, -1))

        def maybe_pause():
            if next(uses) == 0:
                self.wires.on_use = None
                self.counts["pauses"] += 1
                self.pause(seconds, backlog)

        self.wires.on_use = maybe_pause

    def _glitch(self):
        wrong = (
            np.zeros(len(self.q))
            if self.rng.random() < 0.7
            else random_q(self.arm.controlled, self.rng)
        )
        glitches = [wrong] * self.rng.integers(1, 6)
        if self.rng.random() < 0.5:
            self.report = lambda q: glitches.pop() if glitches else q
        else:  # of the hardware, so that the controller's feedback has it too
            sim, own = self.sim, self.wires.columns
            sim.measure = lambda: [glitches.pop()[own]] if glitches else type(sim).measure(sim)
        self.counts["glitches"] += 1
        self.run(self.rng.choice([0.01, 0.04]))

    def _silence(self):
        self.reporting = False
        self.run(self.rng.uniform(0.2, 1.0))
        self.reporting = True
        self.run(0.05)

    def _fault(self, **behaviour):
        """Of several controllers, one has it."""
        self.behave(self.rng.integers(len(self.links)) if self.links[1:] else None, **behaviour)
        self.settle()
        self.counts["faults caught"] += self.supervisor.report.status is Status.NOT_FOLLOWING
        self.run(0.05)
        self.behave(active=True, speed=1.0)
        self.run(0.3)

    def _scaling(self):
        """The factor ramps to another, as a pendant's slider makes it, and stays there."""
        factor = self.rng.choice([0.3, 0.5, 0.8, 1.0, 1.0, 1.0])
        for speed in np.linspace(self.sim.behaviour.speed, factor, self.rng.integers(2, 20))[1:]:
            self.behave(speed=speed)
            self.run(0.01)

    def _inactive(self):
        self._fault(active=False)

    def _switch(self):
        """A position controller is inactive for a while, and a goal or a stop may come meanwhile.

        Only the joint states can show that, so the glitches that are still to come are dropped.
        """
        self.report = lambda q: q
        vars(self.sim).pop("measure", None)
        self.run(2 * self.state_period)
        self.behave(self.rng.integers(len(self.links)), active=False)
        for _ in range(self.rng.integers(1, 4)):
            self.run(self.rng.exponential(0.12))
            self.rng.choice([self._joint_goal, self._stop, self._resume])()
        self.run(self.rng.exponential(0.12))
        self.counts["activations in motion"] += self.supervisor.executor.in_motion
        self.behave(active=True)
        self.run(2 * self.state_period)

    def _scaling_at_zero(self):
        self._fault(speed=0.0)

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
