"""What a user may choose, and within which limits. Plain Python, so that `--help` starts fast."""
