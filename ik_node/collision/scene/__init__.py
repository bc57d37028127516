"""The bodies of a robot and its obstacles, the edits to them, and held parts."""
