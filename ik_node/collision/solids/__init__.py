"""Shapes and mesh files, in the form that coal takes."""
