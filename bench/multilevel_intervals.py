"""Coverage of the multilevel model's 95% intervals: python bench/multilevel_intervals.py"""

from multilevel_coverage import coverage

DESIGNS = {
    "4 groups of 50, 200 periods": {},
    "errors and factors AR(1) at 0.5": {"rho": 0.5},
    "10% of cells missing": {"missing": 0.1},
    "groups of 20, 40 and 100, 100 periods, two global factors": {
        "sizes": (20, 40, 100),
        "t": 100,
        "n_global": 2,
    },
    "10 groups of 15, 50 periods, one local factor": {"sizes": (15,) * 10, "t": 50, "n_local": 1},
}

if __name__ == "__main__":
    for name, design in DESIGNS.items():
        shares = coverage(range(100), **design)
        print(name, *(f"  {part}: {share:.1%}" for part, share in shares.items()), sep="\n")
