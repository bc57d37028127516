"""`ik view`: the simulated arm in a browser, with a handle to drag."""
