"""The joint method: recovery across intervals and channels under a time-frequency model (docs/joint.md)."""
