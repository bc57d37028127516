"""A commander and a simulated arm, joined in simulated time, with a judge between them."""

from dataclasses import replace

import numpy as np

from ik_node import Solver, Status
from ik_node.motion.arm import Arm
from ik_node.motion.commander import Commander, State
from ik_node.motion.route import Move, Query
from ik_node.motion.settings import MotionSettings
from ik_node.refusal import Refusal
from ik_node.sim.arm import Behaviour, SimulatedArm
from ik_node.sim.controller import Point
from ik_node.solver.tolerance import parse_tolerance
from support.robots import UR5, bench_arm

TICK = 0.01
UR = bench_arm("ur5e", UR5)
UR_READY = np.array([0.0, -1.3, 1.6, -1.87, -1.57, 0.0])
POOR = {"lag": 0.05, "noise": 2e-4, "report_velocities": False, "restart": "measured"}


def interpolated(times, states, count=13):
    """Positions, velocities and accelerations along the quintics through k×3×n states.

    Solved afresh from the boundary conditions, independently of the product.
    """
    h = np.diff(times)[:, None, None] ** np.arange(3)[:, None]
    ends = np.concatenate([states[:-1] * h, states[1:] * h], axis=1)
    origin = ends[:, :1].copy()
    ends[:, [0, 3]] -= origin
    coefficients = np.linalg.solve(np.vstack([_basis(0.0), _basis(1.0)]), ends)
    path = _basis(np.linspace(0, 1, count))[None] @ coefficients[:, None] / h[:, None]
    path[:, :, 0] += origin
    return path.reshape(-1, *states.shape[1:])


def joined_by_line(times, states):
    """The same for two positions alone. The velocity steps within one cycle of the controller."""
    (start, before, _), (end, _, _) = states
    v = (end - start) / times[1]
    return np.array([[start, v, (v - before) / TICK], [end, v, -v / TICK]])


def _basis(u):
    k = np.arange(6)
    u = np.asarray(u)[..., None, None]
    return np.array([k**0, k, k * (k - 1)]) * u ** np.maximum(k - np.arange(3)[:, None], 0)


def finish(coroutine):
    """Run a coroutine that never has to wait."""
    try:
        coroutine.send(None)
    except StopIteration as done:
        return done.value
    raise AssertionError("the coroutine waited")


class Rig:
    """`violations` lists every command that was dropped or that passes a limit. Commands are
    judged from the controller's desired state, so only where it restarts from that."""

    def __init__(
        self, model, q=None, *, scene=None, joints=(), state_rate=100, step=TICK, goal=None, **kw
    ):
        robot = model.robot()
        self.chain = robot.chain(model.base, model.tip)
        own = {k: kw.pop(k) for k in list(kw) if k in MotionSettings.__dataclass_fields__}
        settings = MotionSettings(**own)
        self.scene = scene(robot) if scene else None
        self.arm = Arm.of(robot, self.chain, settings, {}, joints, self.scene)
        self.goal = goal or parse_tolerance(1e-5, 1e-5, position_priority=self.arm.n < 6)
        self.commander = Commander(self.arm, settings, self.goal, self._check_outlet)
        self.solver = Solver(self.chain, mode="closest", timeout=1.0, scene=self.scene)
        start = np.zeros(len(self.arm.joint_names))
        start[: self.arm.n] = 0 if q is None else q
        self.sim = SimulatedArm(self.arm.joints, start, Behaviour(**{"restart": "desired"} | kw))
        self.now, self.step, self.state_period = 0.0, step, 1 / state_rate
        self.listening = self.reporting = self.delivering = self.recording = True
        self.commands, self.violations, self.trace, self.sent = [], [], [], 0
        self.speed_limit = self.arm.limits.velocity * settings.velocity_scale
        self._next_state = self._next_tick = 0.0
        self.run(0.3)

    @property
    def q(self):
        return self.sim.q[: self.arm.n]

    @property
    def pose(self):
        return self.chain.fk(self.q)

    @property
    def state(self):
        return self.commander.state

    def behave(self, **changes):
        self.sim.behaviour = replace(self.sim.behaviour, **changes)

    def configure(self, **changes):
        self.commander.configure(replace(self.commander.settings, **changes), self.goal)

    def query(self, target, **options):
        goal = parse_tolerance(1e-5, 1e-5, **options)
        return Query(self.chain, self.solver, goal, target, **options)

    def go(self, to, offload=None, **options):
        """To a query, a 4×4 pose or joint values."""
        if not isinstance(to, Query | dict):
            to = np.asarray(to, dtype=float)
            names = self.chain.joint_names
            to = self.query(to) if to.ndim == 2 else dict(zip(names, to.tolist(), strict=True))
        errand = finish(
            self.commander.pursue(Move(to, **options), self.commander.orders.new(), offload)
        )
        self.deliver()
        return errand

    def follow(self, target):
        """Returns the refusal, if any."""
        try:
            self.commander.hear_pose()
            return self.commander.follow(target)
        except Refusal as refusal:
            return refusal
        finally:
            self.deliver()

    def stream(self, pose_at, seconds, rate=50):
        start = self.now
        for i in range(round(seconds * rate)):
            self.follow(pose_at(self.now - start))
            self.run(start + (i + 1) / rate - self.now)

    def stop(self, status=Status.STOPPED):
        self.commander.stop(status, "stopped")
        self.deliver()

    def settle(self, within=60):
        end = self.now + within
        while self.state not in (State.IDLE, State.HALTED):
            assert self.now < end, f"still {self.state.name}: {self.commander.message}"
            self.run(TICK)

    def run(self, seconds):
        for _ in range(round(seconds / self.step)):
            self.now += self.step
            self.sim.step(self.step)
            if self.recording:
                self.trace.append((self.now, self.sim.q))
            if self.reporting and self.now >= self._next_state - 1e-9:
                self._next_state = self.now + self.state_period
                measured = self.sim.measure()[0].tolist()
                self.commander.feedback.update(self.now, self.arm.joint_names, measured)
            self.commander.advance(self.now)
            if self.now >= self._next_tick - 1e-9:
                self._next_tick = self.now + TICK
                self.commander.tick()
                self.deliver()

    def history(self, since=0.0):
        """The times and the true postures."""
        times, postures = map(np.array, zip(*self.trace, strict=True))
        return times[times >= since], postures[times >= since]

    def deliver(self):
        command = self.commander.drive.take()
        if command is None:
            return
        self.sent += 1
        times, states = np.round(command.times, 9), command.states.copy()
        states[0] = self.sim.controller.desired
        if self.recording:
            self.commands.append((self.now, times, states))
        if self.sim.behaviour.restart == "desired" and self.sim.behaviour.active:
            self.judge((joined_by_line if command.linear else interpolated)(times, states))
        sent = states[1:, :1] if command.linear else states[1:]
        points = [Point(t, *state) for t, state in zip(times[1:], sent, strict=True)]
        if self.delivering and (fault := self.sim.receive(self.arm.joint_names, points)):
            self.violations.append(f"dropped at {self.now:.2f}: {fault}")

    def judge(self, path):
        p, v, a = path.swapaxes(0, 1)
        limits, slider = self.arm.limits, self.sim.behaviour.speed
        lower, upper = np.minimum(limits.lower, p[0]), np.maximum(limits.upper, p[0])
        excesses = {
            "position": np.maximum(lower - p, p - upper),
            "velocity": slider * np.abs(v) / self.speed_limit - 1,
            "acceleration": slider**2 * np.abs(a) / limits.acceleration - 1,
        }
        for name, excess in excesses.items():
            if not excess.max() <= 1e-6:
                self.violations.append(
                    f"{name} past its limit by {excess.max():.2g} at {self.now:.2f}"
                )

    def _check_outlet(self):
        if not self.listening:
            raise Refusal(Status.NOT_READY, "nobody listens")
