"""What the paper's methods share: one sparse problem for each interval, the algorithms for it, and the stitching."""
