"""The scores that `--score` adds. Each module declares one as its `ENTRY`."""
