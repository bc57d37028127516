"""Collision checks of a robot against itself and against obstacles."""

from ik_node.dependencies import explained_imports

with explained_imports():
    from ik_node.collision.scene.scene import Scene

__all__ = ["Scene"]
