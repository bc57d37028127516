"""The nodes: how each starts, and the parts that it is made of."""
