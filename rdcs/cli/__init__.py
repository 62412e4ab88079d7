"""The command line: flags, batches and messages. `app.py` imports only the command that is called."""
