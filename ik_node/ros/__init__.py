"""The nodes. They translate messages, and hold no mathematics and no rules of motion."""
