"""Wires the description of a problem into terms, and copies their state."""
