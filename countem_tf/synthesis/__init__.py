"""Composing and rendering labelled audio."""
