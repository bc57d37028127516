"""`python -m ik_node.ros.sim_arm` starts the simulated arm."""

from ik_node.programs import node

raise SystemExit(node("ik_node.ros.nodes.sim_arm"))
