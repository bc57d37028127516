"""A simulated controller and the arm behind it, for demos and tests."""
