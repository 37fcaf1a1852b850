"""The compiled core, in the build that suits this processor. Each subject has a stub here."""

import importlib
import os
from importlib.util import find_spec

from eigenpanel._core import _cpu


def _load() -> object:
    runnable = ["avx2", "portable"] if _cpu.supports_avx2() else ["portable"]
    available = [name for name in runnable if find_spec(f"{__name__}._{name}")]
    chosen = os.environ.get("EIGENPANEL_ISA") or next(iter(available), "portable")
    if chosen not in available:
        raise ImportError(
            f"eigenpanel has no {chosen!r} build for this processor; EIGENPANEL_ISA may be one of "
            f"{available}"
        )
    return importlib.import_module(f"{__name__}._{chosen}")


globals().update({name: value for name, value in vars(_load()).items() if name[0] != "_"})
