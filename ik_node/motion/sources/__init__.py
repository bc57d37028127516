"""Command sources. Each is given a start state, and returns a plan."""
