"""From published PyTorch checkpoints to Keras models, without PyTorch."""
