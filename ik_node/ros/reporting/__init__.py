"""What the node publishes about itself: its status, its diagnostics and its scene."""
