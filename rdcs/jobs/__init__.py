"""Work on whole files: what each command does to one input, and how many inputs share the cores."""
