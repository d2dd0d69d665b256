"""Responses and their derivatives."""
