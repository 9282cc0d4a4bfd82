"""Measurements, and the calibrations of their probes."""
