"""What the importable rdcs offers, as JSON. `python -P tests/surface.py`, with a release on PYTHONPATH, records it."""

import inspect
import json

import numpy as np
import typer

import rdcs
from rdcs.cli.app import app

PROBE = np.random.default_rng(0).uniform(-0.5, 0.5, (8000, 1))


def objects():
    """One of each kind of object that the public functions return, or that such an object holds."""
    taken = rdcs.measure(PROBE, 8000, interval=16)
    sensing = rdcs.sensing(taken)
    return {
        "Measurements": taken,
        "Header": taken.header,
        "Readings": taken.readings,
        "Design": taken.design,
        "Reconstruction": rdcs.reconstruct(taken),
        "Scores": rdcs.compare(PROBE, PROBE / 2, 8000),
        "Problem": rdcs.problem(taken),
        "Calibration": rdcs.calibrate(PROBE, 8000, taken),
        "Sensing": sensing,
        "Device": sensing.device,
    }


def surface():
    calls = {name: getattr(rdcs, name) for name in rdcs.__all__ if name.islower()}
    attributes = []
    for kind, instance in objects().items():
        for name in dir(instance):
            if name.startswith("_"):
                continue
            is_property = isinstance(getattr(type(instance), name, None), property)
            if not is_property and inspect.ismethod(member := getattr(instance, name)):
                calls[f"{kind}.{name}"] = member
            else:
                attributes.append(f"{kind}.{name}")
    commands = typer.main.get_command(app).commands
    return {
        "calls": {name: list(inspect.signature(call).parameters) for name, call in calls.items()},
        "attributes": attributes,
        "flags": {
            name: [flag for option in command.params for flag in option.opts + option.secondary_opts if flag[0] == "-"]
            for name, command in commands.items()
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface(), separators=(",", ":")).replace("],", "],\n").replace("},", "},\n"))
