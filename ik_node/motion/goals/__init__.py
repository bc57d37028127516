"""Goals: what is asked, how it is planned, and how it runs to its end."""
