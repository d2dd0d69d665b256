"""Evaluation and linearisation of UFL integrands at points of a mesh."""
