"""An arm behind the simulated controller, with the faults of real ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ik_node.config.controller_kinds import Quantity
from ik_node.config.motion_settings import setting
from ik_node.model.chain import Chain
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.sim.controller import Message, SimulatedController, State


@dataclass(frozen=True)
class Behaviour:
    lag: float = setting(0.0, "Time constant with which the joints follow, in s.", (0.0, 5.0), True)
    sag: float = setting(
        0.0, "How far each turning joint hangs off its command.", (-1.0, 1.0), True
    )
    noise: float = setting(0.0, "Standard deviation of the encoders.", (0.0, 1.0), live=True)
    resolution: float = setting(0.0, "Step of the encoders; 0 is exact.", (0.0, 1.0), live=True)
    report_velocities: bool = setting(True, "Whether velocities are measured.", live=True)
    speed: float = setting(1.0, "Speed scaling, which slows the controller.", (0.0, 1.0), True)
    active: bool = setting(
        True, "An inactive controller drops every command, and publishes no state.", live=True
    )
    restart: str = setting(
        "measured",
        "The state from which it blends to a first point that lies ahead.",
        ("measured", "desired"),
        live=True,
    )
    path_tolerance: float = setting(
        0.0, "It gives a trajectory up if a joint is this far off; 0 is never.", (0.0, 10.0), True
    )


class SimulatedArm:
    """`now` is the controller's clock, and `measured` is what its latest cycle read."""

    def __init__(
        self, joints: Sequence[Joint], q: Array, behaviour: Behaviour, seed: int = 0
    ) -> None:
        self.behaviour, self.now = behaviour, 0.0
        self._turning = np.array([joint.kind != "prismatic" for joint in joints])
        self.controller = SimulatedController(
            [joint.name for joint in joints],
            [joint.kind == "continuous" for joint in joints],
            q + behaviour.sag * self._turning,
        )
        self.q, self.v = q.copy(), np.zeros_like(q)  # the truth
        self._random = np.random.default_rng(seed)
        self.measured = self.measure()

    def receive(self, message: Message) -> str | None:
        """Keep a trajectory for the next cycle, or say why the controller drops it."""
        return self.controller.receive(message, self.now) if self.behaviour.active else None

    def receive_now(self, message: Message) -> str | None:
        """The same for a controller whose cycles are too short to matter."""
        self.step(0.0)
        fault = self.receive(message)
        self.step(0.0)
        return fault

    def receive_setpoint(
        self, quantity: Quantity, values: Sequence[float], names: Sequence[str] | None = None
    ) -> str | None:
        """Take a position or a velocity for each joint, as a forward controller does.

        It does not interpolate, keeps the last setpoint for ever, and forgets what comes while it
        is inactive. Without `names`, the values are in the controller's joint order.

        Returns:
            Why the controller drops the message, or None.
        """
        if not np.isfinite(values).all():
            return f"it has a {quantity.value} that is not finite"
        if not self.behaviour.active or not len(values):
            return None
        own = self.controller.names
        names = own if names is None else list(names)
        if len(values) != len(names):
            return f"it has {len(values)} values for {len(names)} joints"
        if sorted(names) != sorted(own):
            return f"it names the joints {names}, and the controller has {own}"
        ordered = np.array([values[names.index(name)] for name in own], dtype=float)
        if quantity is Quantity.POSITION:
            self.controller.hold(ordered)
        else:
            self.controller.coast(ordered)
        return None

    def step(self, dt: float) -> None:
        """Run the controller's next cycle, `dt` after the last, and let the arm follow."""
        behaviour, controller = self.behaviour, self.controller
        before, sag = controller.reference[0], behaviour.sag * self._turning
        self.now += dt
        if not behaviour.active:
            controller.hold(self.q + sag)
        controller.speed_scaling = behaviour.speed
        controller.path_tolerance = behaviour.path_tolerance
        controller.interpolate_from_desired_state = behaviour.restart == "desired"
        # An arm that has moved on since the last reading is met where it is now.
        controller.update(self.now, dt, [self.measured[0] + dt * self.v, *self.measured[1:]])
        command, velocity, _ = controller.reference
        if behaviour.lag == 0:
            self.q, self.v = command - sag, velocity * behaviour.speed
        elif dt > 0:
            gap = (before + command) / 2 - sag - self.q if behaviour.active else 0 * self.q
            self.v = gap * -math.expm1(-dt / behaviour.lag) / dt
            self.q = self.q + self.v * dt
        self.measured = self.measure()

    def measure(self) -> State:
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
