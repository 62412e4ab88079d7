"""What the measurements alone say about their noise and about a recovery's error."""
