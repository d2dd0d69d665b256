"""Parameters, values and regions."""
