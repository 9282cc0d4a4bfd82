"""The design that a scenario asks for: the inputs of its studies, and their answer as a scenario."""
