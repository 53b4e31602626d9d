"""The machine and its files: cores and GPUs, starting TensorFlow, safe writes, folders."""
