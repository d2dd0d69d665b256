"""Obstacles, the contact law and rigid contact."""
