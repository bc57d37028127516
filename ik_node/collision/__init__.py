"""Collision checks of a robot against itself and against obstacles."""

try:
    import coal  # noqa: F401
except ImportError as error:
    raise ImportError(
        "collision checks need coal: install the extra `collision`, as in "
        f"`pip install '.[collision]'` in the checkout, or your distribution's coal ({error})",
        name="coal",
    ) from error

from ik_node.collision.scene import Scene

__all__ = ["Scene"]
