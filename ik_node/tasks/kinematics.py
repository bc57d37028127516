"""What a user's task is told about the robot."""

from collections.abc import Sequence

from ik_node.errors import RequestError, listing
from ik_node.model.poses import Array


class Kinematics:
    """The robot at one joint configuration, as `Task.error` and `Task.jacobian` get it.

    Its arrays are read-only, and are filled again for the next call. Copy one to keep it.

    Attributes:
        joint_names: The solver's n joints.
    """

    __slots__ = ("_jacobians", "_poses", "_q", "_q_was_read", "joint_names")

    def __init__(
        self,
        joint_names: tuple[str, ...],
        q: Array,
        q_was_read: Array,
        links: Sequence[str],
        poses: Array,
        jacobians: Array,
    ) -> None:
        self.joint_names = joint_names
        self._q = q
        self._q_was_read = q_was_read
        self._poses: dict[str, Array] = dict(zip(links, poses, strict=True))
        self._jacobians: dict[str, Array] = dict(zip(links, jacobians, strict=True))

    @property
    def q(self) -> Array:
        """The values of the joints."""
        self._q_was_read[0] = 1  # finite differences must now vary every joint, not only the links'
        return self._q

    def pose(self, link: str) -> Array:
        """Get the pose of a link.

        Args:
            link: One of the task's `links`.

        Returns:
            Its 4×4 pose in the solver's base.

        Raises:
            RequestError: The link is not one of the task's.
        """
        try:
            return self._poses[link]
        except KeyError:
            raise self._not_declared(link) from None

    def jacobian(self, link: str) -> Array:
        """Get the geometric Jacobian of a link's origin, in the axes of the solver's base.

        Args:
            link: One of the task's `links`.

        Returns:
            A 6×n matrix with the linear rows first.

        Raises:
            RequestError: The link is not one of the task's.
        """
        try:
            return self._jacobians[link]
        except KeyError:
            raise self._not_declared(link) from None

    def _not_declared(self, link: str) -> RequestError:
        declared = listing(list(self._poses)) if self._poses else "none"
        return RequestError(f"it reads link {link!r}; add that to its links, which are {declared}")
