"""Results as JSON, and the records from which long jobs resume."""
