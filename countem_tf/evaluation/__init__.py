"""Note metrics and their tables."""
