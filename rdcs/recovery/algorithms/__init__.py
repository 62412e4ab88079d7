"""Algorithms on arrays, operators and plain callables. They know nothing of files or settings."""
