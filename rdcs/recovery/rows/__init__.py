"""A sensing matrix with its rows made orthonormal, which turns a projection into two products."""
