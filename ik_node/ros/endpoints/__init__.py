"""One file for each service, action or topic of the node."""
