"""The backward pass, which fits each link to the readings of later ones."""
