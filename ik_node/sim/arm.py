"""An arm behind that controller, with the faults of real ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.motion.settings import setting
from ik_node.sim.controller import Controller, Known, Point


@dataclass(frozen=True)
class Behaviour:
    lag: float = setting(0.0, "Time constant with which the joints follow, in s.", (0.0, 5.0), True)
    sag: float = setting(
        0.0, "How far each turning joint hangs off its command.", (-1.0, 1.0), True
    )
    noise: float = setting(0.0, "Standard deviation of the encoders.", (0.0, 1.0), live=True)
    resolution: float = setting(0.0, "Step of the encoders; 0 is exact.", (0.0, 1.0), live=True)
    report_velocities: bool = setting(True, "Whether velocities are measured.", live=True)
    speed: float = setting(1.0, "The speed slider, which slows the controller.", (0.0, 1.0), True)
    active: bool = setting(True, "An inactive controller drops everything in silence.", live=True)
    restart: str = setting(
        "measured",
        "The state from which a new trajectory is blended.",
        ("measured", "desired"),
        live=True,
    )


class SimulatedArm:
    def __init__(
        self, joints: Sequence[Joint], q: Array, behaviour: Behaviour, seed: int = 0
    ) -> None:
        self.behaviour = behaviour
        self._turning = np.array([joint.kind != "prismatic" for joint in joints])
        self.controller = Controller(
            [joint.name for joint in joints], q + behaviour.sag * self._turning
        )
        self.q, self.v = q.copy(), np.zeros_like(q)  # the truth
        self._random = np.random.default_rng(seed)

    def receive(
        self, names: Sequence[str], points: Sequence[Point], delay: float = 0.0
    ) -> str | None:
        """Take a trajectory, or say why the controller drops it."""
        if fault := self.controller.fault(names, points, delay):
            return fault
        if self.behaviour.active:
            desired = self.behaviour.restart == "desired"
            state = self.controller.desired if desired else self.measure()
            self.controller.start(names, points, delay, state)
        return None

    def receive_positions(self, q: Sequence[float]) -> str | None:
        """As the forward position controller does: with no interpolation."""
        if len(q) != len(self.q):
            return f"it has {len(q)} positions for {len(self.q)} joints"
        if self.behaviour.active:
            self.controller.hold(np.array(q))
        return None

    def step(self, dt: float) -> None:
        behaviour, before = self.behaviour, self.controller.desired[0]
        sag = behaviour.sag * self._turning
        if not behaviour.active:
            self.controller.hold(self.q + sag)
        self.controller.step(dt * behaviour.speed)
        command, velocity, _ = self.controller.desired
        if behaviour.lag == 0:
            self.q, self.v = command - sag, velocity * behaviour.speed
        elif dt > 0:
            gap = (before + command) / 2 - sag - self.q if behaviour.active else 0 * self.q
            self.v = gap * -math.expm1(-dt / behaviour.lag) / dt
            self.q = self.q + self.v * dt

    def measure(self) -> Known:
        q, behaviour = self.q, self.behaviour
        if behaviour.noise:
            q = q + self._random.normal(0.0, behaviour.noise, len(q))
        if behaviour.resolution:
            q = np.round(q / behaviour.resolution) * behaviour.resolution
        return [q, self.v] if behaviour.report_velocities else [q]


def bent_posture(chain: Chain) -> Array:
    """Zero, unless that is at a limit or near a singularity, as it is on most arms."""

    def room(q: Array) -> float:
        return float(np.linalg.svd(chain.jacobian(q), compute_uv=False)[-1])

    margin = np.minimum((chain.upper - chain.lower) / 5, 0.35)
    lower, upper = chain.lower + margin, chain.upper - margin
    bends = np.random.default_rng(0).uniform(-1.6, 1.6, (100, len(margin)))
    postures = np.clip(bends, lower, upper)
    roomy = [room(q) for q in postures]
    enough, zero = float(np.quantile(roomy, 0.7)), np.clip(0.0, lower, upper)
    if room(zero) >= 0.7 * enough:
        return np.asarray(zero)
    # The highest is the least likely to be inside the floor or the arm itself.
    good = [q for q, r in zip(postures, roomy, strict=True) if r >= enough]
    return np.asarray(max(good, key=lambda q: float(chain.fk(q)[2, 3])))
