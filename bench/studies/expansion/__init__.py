"""Magnets given as field maps or conductors: their multipoles along the orbit, and the room for a probe in them."""
