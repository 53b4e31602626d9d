"""From counts or a score, and a model's activations, to onset labels."""
