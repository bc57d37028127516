"""What happens in a soak: requests, clients and workers that misbehave, and faults of the arm."""

from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from ik_node import Status
from ik_node.motion.arbiter import Owner
from ik_node.motion.states import State
from ik_node.motion.streams.streams import (
    JOINT_POSITIONS,
    JOINT_VELOCITIES,
    PATH,
    TRAJECTORY,
    TWIST,
)
from ik_node.refusal import Refusal
from support.paths import random_waypoints
from support.rig import InjectedError
from support.robots import random_q
from support.soak_rules import LARGEST_PRESS, LONGEST_STANDSTILL
from support.weighted import held_still


class ClientLeft(BaseException):
    """Ends a request's coroutine at its wait, as the cancellation of an asyncio task does."""


def joint_range(joints):
    """The lower and the upper limits, made finite."""
    return np.maximum(joints.lower, -50), np.minimum(joints.upper, 50)


class Events:
    """Each public method is one event."""

    def __init__(self, rig, rng):
        self._rig = rig
        self._rng = rng
        self._counts = rig.counts
        self._goal_rules = rig.goal_rules

    # Goals

    def joint_goal(self):
        self._rig.go(self._nearby())

    def pose_goal(self):
        self._rig.go(self._rig.poses(self._nearby())[0])

    def line(self):
        rig = self._rig
        worker = partial(self._slow_worker, self._rng.exponential(0.05))
        target = rig.pose
        target[:3, 3] += self._rng.normal(0, 0.04, 3)
        request = rig.request(target, position_priority=rig.arm.n < 6)
        rig.go(request, worker, straight_line=True)

    def path(self):
        rig = self._rig
        worker = partial(self._slow_worker, self._rng.exponential(0.05))
        waypoints = random_waypoints(rig.chain, rig.q[: len(rig.chain.lower)], self._rng, 3, 0.04)
        goal = rig.follow_path(waypoints, rig.arm.n < 6, worker=worker)
        self._counts["paths"] += goal.result.sent is not None
        rig.run(self._rng.exponential(0.4))

    def _nearby(self):
        q = self._rig.q
        spread = self._rng.choice([0.02, 0.3, 1.5])
        lower, upper = joint_range(self._rig.arm.controlled)
        return np.clip(q + self._rng.normal(0, spread, len(q)), lower, upper)

    def _slow_worker(self, seconds, job):
        result = job()
        self._rig.run(seconds)
        return result

    # Workers and clients

    def late_worker(self):
        """A worker starts late or ends late, and other inputs come meanwhile."""
        rig = self._rig
        rng = self._rng
        ticket = rig.supervisor.arbiter.ticket()
        inputs = [self.stop, partial(self._cancel, ticket), self.joint_goal, self.twist]

        def wait():
            rig.worker = None  # a second attempt is on time
            rig.run(rng.exponential(0.2))
            if rng.random() < 0.7:
                rng.choice(inputs)()
            rig.run(rng.exponential(0.1))

        def start_late(job):
            wait()
            return job()

        def end_late(job):
            result = job()
            wait()
            return result

        self._counts["late workers"] += 1
        self._go_on_worker(rng.choice([start_late, end_late]), ticket)

    def full_pool(self):
        """A goal gets no worker, or one that fails. That must leave the running goal alone."""
        ticket = self._rig.supervisor.arbiter.ticket()
        goal = self._go_on_worker(self._failing_worker(ticket), ticket)
        if goal.result.sent:
            self._rig.note("a goal was sent without its plan")

    def client_leaves(self):
        """A client cancels its goal in any phase, or goes away while the goal is planned."""
        rig = self._rig
        ticket = rig.supervisor.arbiter.ticket()
        phase = self._rng.choice(["queued", "planning", "gone", "running"])
        self._counts["clients that left"] += 1

        def worker(job):
            if phase == "planning":
                self._cancel(ticket)
            elif phase == "gone":
                raise ClientLeft
            return job()

        if phase == "queued":
            self._goal_rules.expect(ticket)
            self._cancel(ticket)
        try:
            self._go_on_worker(worker, ticket)
        except ClientLeft:
            return
        if phase == "running":  # or braking, or arrived
            rig.run(self._rng.exponential(0.3))
            if self._rng.random() < 0.2:
                self.stop()
            self._cancel(ticket)

    def obstacle(self):
        """A box appears across a goal's path, and the worker for the new plan may misbehave."""
        rig = self._rig
        rng = self._rng
        goal = rig.go(self._nearby())
        if not goal.result.sent:
            return

        def canceled(job):
            self._cancel(goal.ticket)
            return job()

        late = partial(self._slow_worker, rng.exponential(0.3))
        rig.worker = rng.choice([late, canceled, self._failing_worker(goal.ticket)])
        if rng.random() < 0.3:
            rig.after(rng.exponential(0.3), self.pause_request)
        trajectory = goal.result.trajectory
        ahead = rig.poses(trajectory.at(0.6 * trajectory.duration)[0])[0]
        rig.scene.add_box("box", (0.05, 0.05, 0.05), ahead)
        self.come_to_rest()
        rig.scene.remove("box")
        rig.worker = None
        self._counts["goals replanned"] += goal.replans > 0

    def _go_on_worker(self, worker, ticket):
        rig = self._rig
        q = self._nearby()
        try:
            return rig.go(q if self._rng.random() < 0.5 else rig.poses(q)[0], worker, ticket)
        finally:
            rig.worker = None

    def _failing_worker(self, ticket):
        def worker(job):
            self._counts["workers refused"] += 1
            if self._rng.random() < 0.7:
                self._goal_rules.on_worker_failed(ticket, Status.BUSY)
                raise Refusal(Status.BUSY, "the pool is full")
            self._goal_rules.on_worker_failed(ticket, Status.STOPPED)
            raise InjectedError

        return worker

    def _cancel(self, ticket):
        self._goal_rules.on_cancel(ticket)
        self._rig.pause_rules.on_cancel(ticket)
        self._rig.supervisor.advance(self._rig.now)
        self._rig.supervisor.cancel(ticket)

    # Streams

    def stream(self):
        rig = self._rig
        rng = self._rng
        self._mostly_end_goal()
        start = rig.poses(None if rng.random() < 0.7 else self._nearby())
        if len(start) == 1 or rng.random() < 0.15:  # as on target_pose
            start = start[0]
        linear, angular = self._random_twist()

        def pose_at(t):
            T = start.copy()
            T[..., :3, 3] += t * linear
            T[..., :3, :3] = Rotation.from_rotvec(t * angular).as_matrix() @ T[..., :3, :3]
            return T

        sent = rig.sent
        rig.stream(pose_at, 0.02 + rng.exponential(0.15), rng.choice([25, 50, 100]))
        self._counts["stream commands"] += rig.sent - sent

    def twist(self):
        first = self._random_twist().ravel()
        second = self._random_twist().ravel()
        self._publish(TWIST, lambda t: first if t < 0.2 else second)

    def jog(self):
        velocity = self._rng.normal(0, self._rng.choice([0.1, 1, 10]), self._rig.arm.n)
        self._publish(JOINT_VELOCITIES, lambda t: velocity * np.cos(5 * t))

    def leader(self):
        self._publish(JOINT_POSITIONS, self._swinging())

    def chunks(self):
        joints = self._swinging()
        if self._rng.random() < 0.5:
            self._publish(TRAJECTORY, joints)
        else:
            self._publish(PATH, lambda t: self._rig.poses(joints(t))[:1])

    def rival(self):
        """A second topic is refused beside one that commands, and still when that has ended.

        The manual lets a ~/resume free it, unless that ends a pause.
        """
        rig = self._rig
        resumes = self._counts["plain resumes"]
        twist = self._random_twist().ravel()
        q = rig.q
        for i in range(30):
            refused = rig.send(TWIST, twist) if i < 5 else None
            if i == 0 and refused:
                return
            if not rig.send(JOINT_POSITIONS, q):
                rig.note("a second stream seized the arm")
            before = rig.now
            rig.run(0.02)
            if rig.now - before > 0.05:  # a pause of the node is a silence of this test's topics
                return
            if self._counts["plain resumes"] > resumes:
                return

    def release(self):
        """After the deadman's release, no topic moves the arm."""
        rig = self._rig
        rig.deadman(False)
        if not rig.send(TWIST, self._random_twist().ravel()) or rig.state is State.FOLLOWING:
            rig.note("a stream outlived the deadman")
        rig.run(self._rng.uniform(0, 0.3))
        rig.deadman(True)

    def _publish(self, topic, value_at):
        """Publish for a short while, mostly with no other input in the way."""
        rig = self._rig
        rng = self._rng
        self._mostly_end_goal()
        if rig.supervisor.arbiter.last_topic != topic and rng.random() < 0.7:
            rig.run(0.31)
        sent = rig.sent
        rate = rng.choice([25, 50, 100])
        if topic in (PATH, TRAJECTORY):
            began = rig.now
            for _ in range(rng.integers(1, 5)):
                times = rig.now + rng.uniform(-0.1, 0.1) + np.linspace(0, rng.uniform(0.2, 1), 8)
                rig.send(topic, [value_at(time - began) for time in times], times)
                rig.run(0.1)
        else:
            rig.stream(value_at, 0.02 + rng.exponential(0.25), rate, topic)
        self._counts["stream commands"] += rig.sent - sent
        self._counts[topic] += rig.sent - sent

    def _mostly_end_goal(self):
        if self._rig.supervisor.arbiter.owner is Owner.GOAL and self._rng.random() < 0.7:
            self.stop()
            self.resume()

    def _random_twist(self):
        """A linear and an angular velocity, as two rows."""
        direction = self._rng.normal(0, 1, (2, 3)) * np.c_[[0.15, 0.4]]
        return direction * self._rng.choice([0.001, 0.1, 1, 1, 5])

    def _swinging(self):
        """Joint values over time, which begin near the arm, or now and then too far from it."""
        rng = self._rng
        q = self._rig.q
        start = q + rng.normal(0, rng.choice([0.0, 0.05, 0.3]), len(q))
        swing = rng.normal(0, 0.3, len(q))
        rate = rng.choice([0.5, 3, 10])
        return lambda t: start + swing * np.sin(rate * t)

    # Stops and settings

    def stop(self):
        self._counts["stops in motion"] += self._rig.supervisor.executor.in_motion
        self._goal_rules.on_stop()
        self._rig.stop()

    def race(self):
        """A goal that is sent just before a stop is read before it or after it, or is planned."""
        rig = self._rig
        arbiter = rig.supervisor.arbiter
        order = self._rng.choice(["before", "after", "during"])
        self._counts["races"] += 1

        def worker(job):
            rig.worker = None
            result = job()
            if order == "during":
                self.stop()
            return result

        if order == "after":
            with arbiter.stop_barrier():
                self.stop()
                ticket = arbiter.ticket()
                self._goal_rules.expect(ticket)
                self._goal_rules.on_stop()
        else:
            ticket = arbiter.ticket()
            self._goal_rules.expect(ticket)
            if order == "before":
                with arbiter.stop_barrier():
                    self.stop()
        rig.go(self._nearby(), worker, ticket)
        rig.worker = None

    def resume(self):
        self._counts["plain resumes"] += not self._rig.supervisor.arbiter.paused
        self._rig.resume()

    def pause_request(self):
        """~/pause comes now or in the middle of a later event, and so does its resume."""
        rig = self._rig

        def pause():
            self._counts["pause requests in motion"] += rig.supervisor.executor.in_motion
            rig.request_pause()
            rig.after(self._rng.exponential(0.7), self.resume)

        rig.after(self._rng.exponential(0.05), pause)

    def paused_goal(self):
        """A goal is paused several times, and nothing else gets in its way."""
        rig = self._rig
        rng = self._rng
        rng.choice([self.joint_goal, self.line, self.path, self.path])()
        goal = rig.supervisor.goal
        for _ in range(rng.integers(1, 4)):
            rig.run(rng.exponential(0.2))
            rig.request_pause()
            self._counts["goals paused"] += goal is not None and goal.outcome is None
            rig.after(seconds := rng.exponential(0.5), self.resume)
            rig.run(seconds + rig.step)
        self.come_to_rest()

    def rescale(self):
        rig = self._rig
        scale = float(self._rng.choice([0.1, 0.3, 0.6, 1.0]))
        rig.configure(velocity_scale=scale)
        rig.speed_limit = np.maximum(rig.speed_limit, scale * rig.arm.limits.velocity)

    def settle(self):
        rig = self._rig
        self.come_to_rest()
        rig.speed_limit = rig.supervisor.settings.velocity_scale * rig.arm.limits.velocity

    def come_to_rest(self):
        """Wait for the motion, and stop it if it goes on for long: a slow joint can take minutes.

        A goal that stands still gets more time, so that a stop does not hide one that never ends.
        """
        rig = self._rig
        began = rig.now
        while rig.state in (State.MOVING, State.FOLLOWING) or self._has_paused_goal():
            before = rig.reference[0]
            rig.run(0.05)
            stands = rig.state is State.MOVING and (before == rig.reference[0]).all()
            busy = rig.state in (State.MOVING, State.FOLLOWING)
            if busy and rig.now - began >= (5 + LONGEST_STANDSTILL if stands else 4):
                self.stop()
        rig.settle(60)

    def _has_paused_goal(self):
        arbiter = self._rig.supervisor.arbiter
        return arbiter.paused and arbiter.owner is Owner.GOAL

    # Faults

    def pause(self):
        """The node stalls at one of its next uses of its clock or topics, perhaps in mid-plan."""
        rig = self._rig
        seconds = self._rng.uniform(0.02, 1.0)
        backlog = self._rng.random() < 0.5
        uses = iter(range(self._rng.integers(16), -1, -1))

        def maybe_pause():
            if next(uses) == 0:
                rig.wires.on_use = None
                self._counts["pauses"] += 1
                rig.pause(seconds, backlog)

        rig.wires.on_use = maybe_pause

    def glitch(self):
        rig = self._rig
        rng = self._rng
        wrong = np.zeros(rig.arm.n) if rng.random() < 0.7 else random_q(rig.arm.controlled, rng)
        glitches = [wrong] * rng.integers(1, 6)
        if rng.random() < 0.5:
            rig.report = lambda q: glitches.pop() if glitches else q
        else:  # of the hardware, so that the controller's feedback has it too
            sim = rig.sim
            own = rig.wires.columns
            sim.measure = lambda: [glitches.pop()[own]] if glitches else type(sim).measure(sim)
        self._counts["glitches"] += 1
        rig.run(rng.choice([0.01, 0.04]))

    def silence(self):
        rig = self._rig
        rig.reporting = False
        rig.run(self._rng.uniform(0.2, 1.0))
        rig.reporting = True
        rig.run(0.05)

    def scaling(self):
        """The factor ramps to another, as a pendant's slider makes it, and stays there."""
        rig = self._rig
        factor = self._rng.choice([0.3, 0.5, 0.8, 1.0, 1.0, 1.0])
        for speed in np.linspace(rig.sim.behaviour.speed, factor, self._rng.integers(2, 20))[1:]:
            rig.behave(speed=speed)
            rig.run(0.01)

    def inactive(self):
        self._fault(active=False)

    def scaling_at_zero(self):
        self._fault(speed=0.0)

    def switch(self):
        """A forward controller is inactive for a while, and a goal or a stop may come meanwhile.

        Only the joint states can show that, so the glitches that are still to come are dropped.
        """
        rig = self._rig
        rng = self._rng
        rig.report = lambda q: q
        vars(rig.sim).pop("measure", None)
        rig.run(2 * rig.state_period)
        rig.behave(rng.integers(len(rig.links)), active=False)
        for _ in range(rng.integers(1, 4)):
            rig.run(rng.exponential(0.12))
            rng.choice([self.joint_goal, self.stop, self.resume])()
        rig.run(rng.exponential(0.12))
        self._counts["activations in motion"] += rig.supervisor.executor.in_motion
        rig.behave(active=True)
        rig.run(2 * rig.state_period)

    def push(self):
        """A hand pushes the arm off its command, and lets it go again."""
        rig = self._rig
        sag = rig.sim.behaviour.sag

        def ramp(first, last):
            for push in np.linspace(first, last, 30):
                rig.push = push
                rig.behave(sag=sag + push)
                rig.run(0.01)

        ramp(0.0, 0.3)
        self._fault()
        ramp(0.3, 0.0)
        rig.run(0.3)  # a lagging arm takes this long to spring back

    def block(self):
        """Something holds the arm still while inputs come. It must not stay pressed on that."""
        rig = self._rig
        if self._rng.random() < 0.5:
            self.come_to_rest()
        with held_still(rig):
            for _ in range(self._rng.integers(1, 4)):
                self._rng.choice(
                    [self.joint_goal, self.twist, self.jog, self.leader, self.resume]
                )()
                rig.run(self._rng.exponential(0.3))
            self.come_to_rest()
            self._counts["blocks"] += rig.supervisor.report.status is Status.NOT_FOLLOWING
            press = np.abs(rig.reference[0] - rig.joined(lambda sim: sim.q + sim.sag)).max()
            if press > LARGEST_PRESS and not rig.velocities:
                rig.note(f"the command stays {press:.3f} from a blocked arm")
        rig.run(0.3)

    def _fault(self, **behaviour):
        """Change the behaviour of one controller until the arm rests."""
        rig = self._rig
        rig.behave(self._rng.integers(len(rig.links)) if rig.links[1:] else None, **behaviour)
        self.come_to_rest()
        self._counts["faults caught"] += rig.supervisor.report.status is Status.NOT_FOLLOWING
        rig.run(0.05)
        rig.behave(active=True, speed=1.0)
        rig.run(0.3)
