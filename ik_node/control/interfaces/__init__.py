"""One interface for each kind of controller."""
