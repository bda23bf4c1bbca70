"""Collar files in: relocations and steps."""
