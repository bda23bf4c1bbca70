"""Options in, a few public calls, a summary out."""
