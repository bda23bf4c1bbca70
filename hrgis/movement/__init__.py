"""The movement model: preference, step distributions, its file."""
