"""`ik demo`: the node and a simulated arm, isolated from any real arm."""
