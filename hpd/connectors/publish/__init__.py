"""How plans reach the houses."""
