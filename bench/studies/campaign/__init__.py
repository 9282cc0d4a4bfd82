"""Many measurements: fitting them together, judging them and tabulating them."""
