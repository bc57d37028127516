"""Watching the joint states, the scene, and whether the arm follows its command."""
