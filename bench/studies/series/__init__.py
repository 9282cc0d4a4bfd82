"""A production series: which measurements to repeat, and which magnets to accept."""
