"""The EM driver, the distributed step, the input pipeline, checkpoints and summaries."""
