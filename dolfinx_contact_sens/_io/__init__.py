"""Files, plots, checkpoints and progress."""
