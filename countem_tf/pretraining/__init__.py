"""Supervised training on rendered audio, which makes the bundled model."""
