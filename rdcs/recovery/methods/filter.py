"""The filter method of Vlašić and Seršić (2022), section V.

For each interval it solves the quadratically constrained basis pursuit (QCBP)

    minimize ||x||_1  subject to  ||y - Phi Psi x||_2 <= bound,

where Phi (M, N) holds the chips and Psi (N, N) is the sparsity basis. Psi x are the kernel samples, which the
correction filter then turns into the spline's coefficients. On point samples this is textbook compressed sensing.
"""

from rdcs.common.errors import RdcsError
from rdcs.common.messages import Message
from rdcs.settings.entries import Method, later


def _sparse_degree(kernel: int, generator: int) -> int:
    """The samples are the coefficients of the spline of degree 0."""
    if kernel > 0:
        raise RdcsError(
            Message(
                "the filter method serves only the box kernel, and this one has degree {}; use --method embedded",
                kernel,
            )
        )
    return 0


ENTRY = Method(
    name="filter",
    help="the paper's other method, which is plain basis pursuit on the samples",
    shared_settings=("basis", "wavelet", "solver", "filter_form"),
    recover=later("rdcs.recovery.by_interval.batches:recover"),
    sparse_degree=_sparse_degree,
)
