"""What this installation is made of."""

from eigenpanel import _core
from eigenpanel._common.checks import check_threads

VERSION = "0.1.0"


def show_config() -> dict[str, str | int]:
    """Print what this installation is made of, as a report of a fault should state it.

    Returns
    -------
    dict
        The `version`, that of `eigen`, the `instruction_set` and the default number of `threads`.

    Examples
    --------
    >>> import eigenpanel as ep
    >>> config = ep.show_config()
    version: ...
    """
    config: dict[str, str | int] = {
        "version": VERSION,
        "eigen": _core.eigen_version,
        "instruction_set": _core.instruction_set,
        "threads": check_threads(None),
    }
    for name, value in config.items():
        print(f"{name}: {value}")
    return config
