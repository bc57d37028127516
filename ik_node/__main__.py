"""`python -m ik_node` starts the node."""

from ik_node.ros.node import main

raise SystemExit(main())
