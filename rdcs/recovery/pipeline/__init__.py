"""From a file to overlapping pieces, through a method, to joined samples and audio."""
