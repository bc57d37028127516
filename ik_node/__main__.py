"""`python -m ik_node` starts the node."""

from ik_node.programs import node

raise SystemExit(node())
