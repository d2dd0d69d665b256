"""The term protocols, and the system of equations that terms add up to. Knows no physics."""
