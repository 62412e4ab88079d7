"""What serves every layer and imports none: errors, extras, quoting, platforms, cancelling and streams."""
