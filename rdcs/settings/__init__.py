"""What a user may choose, and within which limits."""
