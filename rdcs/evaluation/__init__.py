"""Scores and pictures of an estimate beside its reference, and the baselines that it is compared with."""
