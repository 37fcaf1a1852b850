"""A random law beside 1, 2 and 4 lags of each real outcome, with 0 to 2 factors.

    python bench/real_dynamics.py [--panels cigar guns] [--samples 3] [--each]

The law has no effect. Its small-sample interval is compared with that of the clustered fit.
"""

import argparse
import itertools
import time
import warnings

import numpy as np
import pandas as pd

import eigenpanel as ep
from placebo_laws import PANELS, Draw, draws


def assess(draw: Draw, lags: int, rank: int) -> dict[str, object]:
    periods = draw.y.shape[1]
    x = [draw.x[:, lags:], *(draw.y[:, lags - k : periods - k] for k in range(1, lags + 1))]
    try:
        model = ep.InteractiveFE.from_arrays(
            draw.y[:, lags:], x, n_factors=rank, entity_effects=True, time_effects=True
        )
        plain = model.fit(cov_type="clustered", cluster_entity=True, search="multistart")
        start = time.process_time()
        res = model.fit(small_sample=True, search="multistart")
    except ep.EigenpanelError as error:
        return {"refused": True, "says": str(error)[:60]}
    (lower, upper), slopes = res.conf_int().iloc[0], res.params.to_numpy()[1:]
    root = np.abs(np.roots([1, *-slopes])).max()
    return {
        "refused": False,
        "sum": slopes.sum(),
        "plain sum": plain.params.iloc[1:].sum(),
        "root": root,
        "stable or says so": root < 1 or any("unit root" in text for text in res.warnings),
        "width": (upper - lower) / np.ptp(plain.conf_int().iloc[0]),
        "covers": lower <= 0 <= upper,
        "seconds": time.process_time() - start,
        "says": "; ".join(text[:42] for text in res.warnings),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--panels", nargs="+", choices=PANELS, default=list(PANELS))
    parser.add_argument("--samples", type=int, default=3)
    parser.add_argument("--each", action="store_true", help="print every fit")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    table = pd.DataFrame(
        {"panel": panel, "lags": lags, "R": rank, **assess(draw, lags, rank)}
        for panel, lags, rank in itertools.product(given.panels, (1, 2, 4), range(3))
        for draw in draws(panel, "random", given.samples)
    )
    if given.each:
        print(table.round(3).to_string(index=False))
    fits = table[~table["refused"]]
    print(f"{len(fits)} fits; {table['refused'].sum()} more were refused")
    print(f"stable, or with a warning of a unit root: {fits['stable or says so'].mean():.1%}")
    widths = fits["width"]
    print(f"at most five times as wide as the clustered interval: {(widths <= 5).mean():.1%}")
    print(f"median width {widths.median():.2f} times that; covers {fits['covers'].mean():.1%}")


if __name__ == "__main__":
    main()
