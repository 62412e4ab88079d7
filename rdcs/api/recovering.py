"""The public function that recovers the audio."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdcs.api.calls import checked_calibration, checked_measurements, cores, given, public, recovery_of, warn_of
from rdcs.api.results import Reconstruction, reconstruction
from rdcs.common.errors import explain
from rdcs.common.streams import Threads
from rdcs.jobs.plugins import Options, refuse_untaken, taken_by
from rdcs.model.device.calibration import Calibration
from rdcs.model.measurements import Measurements
from rdcs.recovery.pipeline.decoder import Decoder
from rdcs.recovery.pipeline.external import UserFunction
from rdcs.recovery.problem.sensing import Sensing
from rdcs.settings.config import forgotten_settings
from rdcs.settings.options import Recovery


def _checked(decoder: Decoder, pool: Threads) -> tuple[float | None, list[str]]:
    from rdcs.recovery.diagnostics.check import estimate_snr

    try:
        return estimate_snr(decoder, pool, decoder.outcome.advance)
    except Exception as error:
        return None, [f"the check failed, but the audio was recovered: {explain(error)}"]


@public(Recovery)
def reconstruct(
    measurements: Measurements,
    /,
    *,
    config: str | Path | None = None,
    jobs: int | None = None,
    calibration: Calibration | str | Path | None = None,
    check: bool = False,
    method: str | Callable[[Sensing], ArrayLike] | None = None,
    degree: int | None = None,
    basis: str | Path | ArrayLike | None = None,
    wavelet: str | None = None,
    filter_form: str | None = None,
    solver: str | Callable[[np.ndarray, np.ndarray, np.ndarray], ArrayLike] | None = None,
    options: Mapping[str, Any] | None = None,
    kappa: float | str | None = None,
    tol: float | str | None = None,
    max_iter: int | None = None,
    window: int | None = None,
    sample_rate: int | str | None = None,
    subtype: str | None = None,
    derivative: int | None = None,
    background: bool | None = None,
    raw: bool | None = None,
    rounds: int | None = None,
    converge: bool | None = None,
    atoms: int | None = None,
) -> Reconstruction:
    """Recover the audio from measurements, as `rdcs reconstruct` does.

    It warns if the solver gave up on any interval.

    Parameters
    ----------
    measurements : Measurements
        From `measure`, `assemble` or `load`.
    config : str or path, optional
        A TOML file of settings, or the name of one that rdcs ships. Keywords win over it.
    jobs : int, optional
        The number of cores to use. Default: all.
    calibration : Calibration, str or path, optional
        What `calibrate` found of the device, or the file that holds it.
    check : bool, optional
        Whether to estimate the result's SNR from the measurements alone, which takes a second recovery.
    method : str or callable, optional
        The name of a recovery method: "embedded" (the default), "filter", "joint", "social", "gabor" or "linear". It
        may also be a function that takes a `Sensing` and returns its samples, of shape (n, channels).
    solver : str or callable, optional
        The name of the solver of the embedded and filter methods: "admm" (the default), "spgl1", "omp", "fista" or
        "iht". It may also be a function of theta (M, L), y (K, M) and bounds (K,) that returns x (K, L).

    Returns
    -------
    Reconstruction
        Its `audio` has the shape (frames, channels), at the source's sample rate unless `sample_rate` is given.

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> result = rdcs.reconstruct(rdcs.measure(tone, 8000, ratio=0.25), method="joint")
    >>> result.audio.shape
    (8000, 1)
    >>> rdcs.compare(tone, result.audio, 8000).snr_db > 30
    True
    """
    config, settings = given(Recovery, locals())
    functions = {kind: settings[kind] for kind in ("solver", "method") if callable(settings[kind])}
    settings |= dict.fromkeys(functions, "python:function") | {"options": None}
    recovery = recovery_of(config, settings)
    wanted = tuple((dict(recovery.options or ()) | dict(options or {})).items())  # here a value may be any object
    user = None
    taken: Options = ()
    for kind, function in functions.items():
        taken = taken_by(function, kind, wanted)
        user = UserFunction(getattr(function, "__name__", type(function).__name__), partial(function, **dict(taken)))
    refuse_untaken(wanted, [taken])
    decoder = Decoder(checked_measurements(measurements), recovery, user, checked_calibration(calibration))
    forgotten = [] if config else forgotten_settings(decoder.header.config, decoder.header.chips, settings)
    warn_of(recovery.warnings_about(settings) + forgotten)
    with cores(jobs) as pool:
        result = reconstruction(decoder, decoder.coefficients(pool), measurements)
        snr_db, warnings = _checked(decoder, pool) if check else (None, [])
    warn_of(decoder.warnings + warnings)
    return replace(result, estimated_snr_db=snr_db)
