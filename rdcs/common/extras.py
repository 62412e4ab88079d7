"""Optional dependencies: imported when they are needed, and named when they are missing."""

from importlib.util import find_spec

from rdcs.common.errors import RdcsError

_EXTRAS = {
    "av": ("PyAV", "formats"),
    "h5py": ("h5py", "formats"),
    "openpyxl": ("openpyxl", "formats"),
    "matplotlib": ("Matplotlib", "plot"),
    "zimtohrli": ("Zimtohrli", "perceptual"),
    "sklearn": ("scikit-learn", "rivals"),
    "pylops": ("PyLops", "rivals"),
    "pystoi": ("pystoi", "rivals"),
    "distributed": ("Dask", "cluster"),
}


def installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:
        return False


def advice(module: str) -> str:
    """What to say after "needs" when this module is missing."""
    if module not in _EXTRAS:
        return f"the Python module {module}; install it with pip"
    name, extra = _EXTRAS[module]
    return f'{name}, of the extra rdcs[{extra}]; in the rdcs checkout run: pip install ".[{extra}]"'


def require(module: str, purpose: str, error: type[RdcsError] = RdcsError) -> None:
    """Refuse `purpose` unless the module is installed."""
    if not installed(module):
        raise error(f"{purpose} needs {advice(module)}")
