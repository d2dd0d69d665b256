"""The reproducing kernel particle basis."""
