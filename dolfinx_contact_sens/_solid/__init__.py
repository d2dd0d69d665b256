"""Materials, loads, supports and the particle basis."""
