"""Tracks to model."""
