"""Who may move the arm, and the goals, streams and stops that move it. It does not use ROS."""
