"""The chip families. Each module declares one as its `ENTRY`: see `settings/entries.py` and docs/architecture.md."""
