"""Scores, note tables and counts, in and out."""
