"""The term protocol, linear solves, Newton and load stepping. Knows no physics."""
