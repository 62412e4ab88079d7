"""The joint method: an iterated Wiener estimate whose variances come from a small pretrained network.

See `iteration.py` for the algorithm, `search.py` for the choices around it, and docs/joint.md for its results.
"""

from rdcs.settings.entries import Method, later
from rdcs.settings.schema import Setting
from rdcs.settings.values import whole

ENTRY = Method(
    name="joint",
    help="an iterated Wiener estimate with a pretrained prior, for the best SNR",
    shared_settings=("filter_form", "tol", "max_iter", "window"),
    settings={
        "rounds": Setting(whole(1, 100), "INT", "Rounds of the joint method. Default: until its estimate settles.")
    },
    recover=later("rdcs.recovery.methods.joint.search:recover"),
    together=2,
    removes_offset=True,
    seeks_noise=True,
)
