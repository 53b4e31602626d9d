"""Chunked prediction, note decoding and export."""
