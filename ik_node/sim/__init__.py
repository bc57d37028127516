"""A stand-in for a controller and the arm behind it, for demos and tests."""
