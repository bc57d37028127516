"""Streams: following poses, joint values and velocities as they arrive."""
