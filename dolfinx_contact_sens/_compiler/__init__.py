"""Turns UFL expressions into differentiated machine code."""
