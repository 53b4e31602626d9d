"""Flags, thin commands, and errors as messages."""
