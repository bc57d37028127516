"""`python -m ik_node.ros.sim_camera` starts the simulated depth camera."""

from ik_node.programs import node

raise SystemExit(node("ik_node.ros.nodes.sim_camera"))
