import numpy as np
import pytest


@pytest.fixture
def demand(cigar):
    """Cigarette demand in logs, by (state, year)."""
    return cigar.set_index(["state", "year"]).assign(
        y=lambda d: np.log(d["sales"]),
        p=lambda d: np.log(d["price"] / d["cpi"]),
        m=lambda d: np.log(d["ndi"] / d["cpi"]),
    )


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
