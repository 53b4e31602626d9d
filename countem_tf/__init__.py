"""Train a music transcriber for your own instrument from note counts."""
