"""Mortar contact: the law holds at every point, and is integrated over the part that is closed."""
