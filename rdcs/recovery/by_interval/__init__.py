"""What the methods share that solve one sparse problem for each interval and channel."""
