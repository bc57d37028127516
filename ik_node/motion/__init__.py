"""Limits, trajectories and the policy that moves an arm. Free of ROS; time is an argument."""
