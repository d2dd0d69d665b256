"""Materials, loads and supports."""
