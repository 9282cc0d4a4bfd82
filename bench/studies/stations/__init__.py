"""A virtual measurement along a magnet, compared with its true integral."""
