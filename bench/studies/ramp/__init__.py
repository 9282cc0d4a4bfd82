"""A run whose current moves: the fit of each turn, the lag of the field, and its decay on a plateau."""
