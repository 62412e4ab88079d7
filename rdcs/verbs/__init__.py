"""Each verb of rdcs, written once over a source of blocks.

Beside a verb stand its two doors: the function to which a command gives files, and the public one that takes arrays.
"""
