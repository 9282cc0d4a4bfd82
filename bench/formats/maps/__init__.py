"""Field maps."""
