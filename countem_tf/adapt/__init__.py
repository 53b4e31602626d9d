"""A user's run: its inputs, what is held out, which pass is kept, replay and the results."""
