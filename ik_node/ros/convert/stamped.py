"""Poses in a frame at a time, from a message or from its bytes."""

from typing import NamedTuple

from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Header

from ik_node.errors import RequestError
from ik_node.ros.convert.cdr import Fields, Numbers, Read
from ik_node.ros.convert.messages import IDENTITY, nanoseconds_of, pose_values

_POSE = len(IDENTITY)  # numbers


class Stamped(NamedTuple):
    """A PoseStamped or a PoseArray. Its values have not been checked."""

    frame: str
    stamp: int  # ns
    poses: tuple[Numbers, ...]  # each as x, y, z and a quaternion
    is_array: bool = False

    @classmethod
    def of(cls, message: PoseStamped) -> "Stamped":
        header = message.header
        return cls(header.frame_id, nanoseconds_of(header.stamp), (pose_values(message.pose),))

    @classmethod
    def origin(cls, header: Header) -> "Stamped":
        """The pose of the header's frame itself."""
        return cls(header.frame_id, nanoseconds_of(header.stamp), (IDENTITY,))

    def check_filled_in(self) -> None:
        """Refuse an empty message. It means the base link's own pose, where no tool should go."""
        if not self.frame and IDENTITY in self.poses:
            raise RequestError(
                "no target is filled in; if the base link's own pose is meant, give it as frame_id"
            )


def walk_pose_stamped(fields: Fields) -> Read[Stamped]:
    stamp = fields.time()
    frame = fields.string()
    pose = fields.fixed_numbers(_POSE)
    return lambda data: Stamped(frame, stamp(data), (pose(data),))


def walk_pose_array(fields: Fields) -> Read[Stamped]:
    stamp = fields.time()
    frame = fields.string()
    numbers = fields.numbers(each=_POSE)

    def read(data: bytes) -> Stamped:
        values = numbers(data)
        poses = tuple(values[i : i + _POSE] for i in range(0, len(values), _POSE))
        return Stamped(frame, stamp(data), poses, is_array=True)

    return read
