"""What a simulated controller knows of the servos under physics. It needs no MuJoCo."""

from dataclasses import dataclass
from typing import Protocol

from ik_node.config.motion_settings import setting
from ik_node.model.poses import Array


@dataclass(frozen=True)
class ServoSettings:
    """The servo of every turning joint. Each field is a parameter of `sim_arm`."""

    servo_stiffness: float = setting(
        0.0, "With `physics`, in N·m/rad. 0 gives the stall torque at 0.01 rad.", (0.0, 1e6)
    )
    servo_damping: float = setting(
        0.0, "In N·m·s/rad. 0 chooses one that rings little.", (0.0, 1e5)
    )
    servo_friction: float = setting(0.0, "The dry friction, in N·m.", (0.0, 1e3))
    servo_inertia: float = setting(
        0.0, "The rotor's, at the joint, in kg·m². 0 chooses one for the stiffness.", (0.0, 1e3)
    )
    servo_torque: float = setting(
        0.0, "The stall torque, in N·m. 0 is the effort limit, or what gravity needs.", (0.0, 1e6)
    )


class Servos(Protocol):
    """The position servos of one controller's joints."""

    def state_after(self, dt: float) -> tuple[Array, Array]:
        """Let time pass, and return the positions and the velocities."""

    def command(self, q: Array) -> None:
        """Set the positions towards which the servos pull."""

    def sag(self) -> Array:
        """Return how far each command must lie from its joint to carry the arm's weight."""
