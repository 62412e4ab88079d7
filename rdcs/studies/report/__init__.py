"""A page on which to hear one excerpt as each method gives it back."""
