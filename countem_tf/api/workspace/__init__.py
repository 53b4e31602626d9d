"""What the studio does to a folder of recordings, as functions that know nothing of the web."""
