"""The bootstrap's warm starts on the unbalanced corpus cases, against a full search in each draw.

Prints the cost of a draw in local fits, and the range of the ratios of the standard errors.
"""

from measure import describe_machine  # isort: skip

import argparse
import time
import warnings
from unittest import mock

from corpus_cases import Case, select_cases
from eigenpanel._ife.estimate import WarmStart

LOCAL_FITS = 10


def report(case: Case, reps: int) -> None:
    model = case.model()
    result = model.fit()
    start = time.process_time()
    for _ in range(LOCAL_FITS):
        model.fit(search="local")
    local = (time.process_time() - start) / LOCAL_FITS

    def bootstrap() -> tuple[float, object]:
        start = time.process_time()
        errors = result.bootstrap(reps, progress=False).std_errors
        return (time.process_time() - start) / reps / local, errors

    warm_cost, warm = bootstrap()
    if not result.optimization.converged:
        print(f"{case.name:24}{warm_cost:6.1f}  diverges, so each draw has the full search")
        return
    with mock.patch.object(WarmStart, "of", return_value=None):
        full_cost, full = bootstrap()
    ratios = warm / full
    print(
        f"{case.name:24}{warm_cost:6.1f}{full_cost:7.1f}   {ratios.min():.2f} to {ratios.max():.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", default=["unbalanced"])
    parser.add_argument("--reps", type=int, default=50)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(describe_machine())
    print(f"{'case':24}{'warm':>6}{'full':>7}   standard errors, warm over full")
    for case in select_cases(*arguments.names):
        if case.is_available():
            report(case, arguments.reps)


if __name__ == "__main__":
    main()
