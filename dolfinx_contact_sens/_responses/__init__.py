"""The responses, and their evaluation on a model."""
