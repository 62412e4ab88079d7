"""Each row of the tables of methods, solvers and scores has its module, and each family its page."""

from importlib import import_module

import numpy as np
import pytest

from rdcs.model.chips.design import FAMILIES
from rdcs.settings.entries import METHODS, SCORES, SOLVERS, governed
from rdcs.settings.options import Acquisition, Recovery

HOMES = {f"rdcs.recovery.methods.{name}": "recover" for name in METHODS if not Recovery(method=name).by_interval}
HOMES |= {f"rdcs.recovery.solvers.{name}": "solve" for name in SOLVERS}
HOMES |= {f"rdcs.evaluation.{name}": "meter" for name in SCORES}


@pytest.mark.parametrize("home", HOMES)
def test_a_row_has_its_module(home):
    assert callable(getattr(import_module(home), HOMES[home]))


def test_rows_name_only_settings_that_exist():
    assert governed(METHODS) | governed(SOLVERS) <= {*Recovery.names()}
    assert governed(FAMILIES) <= {*Acquisition.names()}


def test_a_file_of_an_unknown_family_is_refused(cli, measured):
    np.savez("other.npz", **(dict(np.load("song.npz")) | {"chips": "chirps"}))
    assert cli("reconstruct", "other.npz").refused(1, "other.npz", "chirps")
