"""The materials as users describe them, and their laws in a model."""
