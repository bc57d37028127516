"""Keeping the scene up to date with markers and their frames."""
