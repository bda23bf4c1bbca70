"""Model to distribution, by Mesa agents."""
