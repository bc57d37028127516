"""A robot's URDF and SRDF, its table of frames, and its chains."""
