"""The topics between the node and its controllers."""
