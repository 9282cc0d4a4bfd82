"""One fit of all that was measured along a magnet to a field that obeys Maxwell's equations in three dimensions."""
