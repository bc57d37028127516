"""Who may move the arm, and how a plan reaches the controller. It is free of ROS."""
