"""Measurements with the magnet or the probe turned, or the current changed, fitted together."""
