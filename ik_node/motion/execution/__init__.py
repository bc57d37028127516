"""The executor, an interface for each kind of controller, and the monitors."""
