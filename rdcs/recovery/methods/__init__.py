"""The methods on short-time spectra. Each has a function `recover`, and a row in `settings/entries.py`."""
