"""Collision checks of a robot against itself and against obstacles."""

try:
    import coal  # noqa: F401
except ImportError as error:
    raise ImportError(
        "collision checks need coal: install the extra `collision`, as in "
        f"`pip install 'ik_node[collision]'`, or your ROS distribution's coal package ({error})",
        name="coal",
    ) from error

from ik_node.collision.scene import Scene

__all__ = ["Scene"]
