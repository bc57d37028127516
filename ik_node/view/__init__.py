"""Target handles that a user drags: `ik view` in a browser, and the marker node for RViz."""
