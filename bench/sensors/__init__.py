"""What reads a field: the rotating coil with its imperfections, and the search coil."""
