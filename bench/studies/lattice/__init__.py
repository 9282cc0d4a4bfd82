"""A magnet as tracking codes take it."""
