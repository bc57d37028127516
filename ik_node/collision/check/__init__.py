"""The checks themselves: of one joint configuration, of a segment, and of a whole motion."""
