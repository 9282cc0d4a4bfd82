"""Files for tracking codes."""
