"""From messages to our types and back. It checks input, and holds no policy."""
