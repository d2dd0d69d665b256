"""What takes many solves: checks and optimisation."""
