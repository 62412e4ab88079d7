"""What the methods on short-time spectra share: passages, windows, hiss, damage and the background."""
