"""The weights that each link puts on its rows."""
