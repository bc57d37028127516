"""Paths, without time: the direct way in joint space, and straight lines of the tool."""
