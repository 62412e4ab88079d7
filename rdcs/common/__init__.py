"""What serves every layer and imports none: errors, extras, text, platforms and streams."""

VERSION = "0.7.0"
