"""Scores and pictures of an estimate beside its reference."""
