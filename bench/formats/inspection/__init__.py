"""What a file is taken to be, before there is a scenario for it."""
