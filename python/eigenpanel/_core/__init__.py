"""The compiled core, with the kernels that suit this processor. Each subject has a stub here."""

import os

from eigenpanel._core import _native


def _choose_kernels() -> str:
    available = _native.instruction_sets()
    chosen = os.environ.get("EIGENPANEL_ISA") or available[0]
    if chosen not in available:
        raise ImportError(
            f"eigenpanel has no {chosen!r} build for this processor; EIGENPANEL_ISA may be one of "
            f"{available}"
        )
    _native.use_instruction_set(chosen)
    return chosen


globals().update({name: value for name, value in vars(_native).items() if name[0] != "_"})
instruction_set = _choose_kernels()
