"""A rigid primary (master) side: obstacles, their shapes and their motion."""
