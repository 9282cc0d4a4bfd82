"""The tables of a scenario, with their checks and descriptions."""
