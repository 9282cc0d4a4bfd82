"""Scenario files, and the maps and conductors that they name."""
