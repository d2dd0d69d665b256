"""The direct and the adjoint method."""
