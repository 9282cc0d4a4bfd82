"""The goal "board": from a magnet's table to the scenario of a whole printed probe."""
