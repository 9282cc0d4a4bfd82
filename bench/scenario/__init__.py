"""The keys of a scenario, and the only code that turns them into fields, sensors and parameters."""
