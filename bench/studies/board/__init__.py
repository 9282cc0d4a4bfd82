"""Designing a whole printed probe: its layout, its sizes and its copper."""
