"""From the map to a few straight legs and a corridor around them."""
