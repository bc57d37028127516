"""The `ik` command."""
