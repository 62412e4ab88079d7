"""The embedded method of Vlašić and Seršić (2022), section VI.

For each interval it solves the quadratically constrained basis pursuit (QCBP)

    minimize ||x||_1  subject to  ||y - Phi R Psi x||_2 <= bound,

where Phi (M, H) holds the chips, R (H, L) is the correction matrix, and Psi (L, L) is the sparsity basis. Psi x are
the spline's coefficients themselves, so the correction filter is embedded in the problem.
"""

from rdcs.settings.entries import Method, later

ENTRY = Method(
    name="embedded",
    help="the paper's method",
    shared_settings=("basis", "wavelet", "solver"),
    recover=later("rdcs.recovery.by_interval.batches:recover"),
    sparse_degree=lambda kernel, generator: generator,
)
