"""Time: limits, Ruckig, the timing of a path, braking and validation."""
