"""Parameters, the least-squares problem, its solution, and what the data leave undetermined."""
