"""Obstacles, the contact law, and contact with tools and between bodies."""
