"""Goals: their protocol in goal.py, a file for each kind, and how one is planned and run."""
