"""The files from which a printed board is made."""
