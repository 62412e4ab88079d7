"""The joint method: an iterated Wiener estimate whose variances come from a small pretrained network.

See `iteration.py` for the algorithm, `search.py` for the choices around it, and docs/joint.md for its results.
"""

from rdcs.recovery.methods.joint.search import recover

__all__ = ["recover"]
