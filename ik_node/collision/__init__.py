"""Collision checks of a robot against itself and against obstacles."""

try:
    import coal  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"collision checks need coal, of the extra `collision`: see docs/install.md ({error})",
        name="coal",
    ) from error

from ik_node.collision.scene import Scene

__all__ = ["Scene"]
