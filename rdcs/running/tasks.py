"""A task is a picklable call that returns a record. A failure is a record too."""

from collections.abc import Callable
from typing import Any

from rdcs.common.errors import PluginError, explain, without_false_alarms

Record = dict[str, Any]
Task = Callable[[], Record]


def failure(error: Exception) -> Record:
    return {"error": explain(error)} | ({"traceback": error.frames} if isinstance(error, PluginError) else {})


def attempt(task: Task) -> Record:
    """The task's record, or one with an "error" in it."""
    try:
        with without_false_alarms():
            return task()
    except BrokenPipeError:
        raise
    except Exception as error:
        return failure(error)


def afterwards(step: str, kept: str, task: Task) -> Record:
    """The record of a step that follows the main work. If it fails, its error says what was `kept`."""
    record = attempt(task)
    return record | {"error": f"{step} failed, but {kept}: {record['error']}"} if "error" in record else record


def lost(error: BaseException) -> Record:
    return {"error": f"the worker was lost ({type(error).__name__}); check its memory and run again"}
