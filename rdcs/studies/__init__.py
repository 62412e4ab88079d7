"""The sweep and the listening page, which call the verbs."""
