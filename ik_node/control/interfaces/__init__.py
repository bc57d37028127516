"""How each kind of controller is commanded. config/controller_kinds.py has the table of kinds."""
