"""The settings of a memory, without the state of its devices."""

from typing import Any

from memsolve.crossbar import ComputationalMemory
from memsolve.crossbar.internal import capture

#: The parts of a saved state that say how a memory was made, or how old it is.
_KEPT = (
    "kind",
    "device",
    "settings",
    "options",
    "precision",
    "bits",
    "input_bits",
    "stream",
    "clock",
)


def memory_settings(memory: ComputationalMemory) -> dict[str, Any]:
    try:
        return _without_arrays(capture(memory))
    except TypeError:  # a backend of the user's, or one whose parts are on other computers
        description = vars(memory.describe()) | {"parts": None}
        return {"kind": type(memory).__name__, "repr": repr(memory), "description": description}


def _without_arrays(state: dict[str, Any]) -> dict[str, Any]:
    kept = {name: state[name] for name in _KEPT if name in state}
    return kept | ({"memory": _without_arrays(state["template"])} if "template" in state else {})
