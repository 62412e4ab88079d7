"""What the methods share that recover a few seconds at once, across intervals."""
