"""The executor, which is the only way out to the controllers."""
