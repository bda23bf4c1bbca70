"""Model to distribution, by equations."""
