"""Newton's method and load stepping. Knows no physics."""
