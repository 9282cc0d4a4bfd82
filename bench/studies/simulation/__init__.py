"""The imperfect bench, and virtual measurements on it."""
