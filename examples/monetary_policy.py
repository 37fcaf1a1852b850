"""A FAVAR for US monetary policy: python monetary_policy.py FILE

FILE is a vintage of FRED-MD (McCracken and Ng), from the Federal Reserve Bank of St. Louis.
"""

import sys

import eigenpanel as ep

if len(sys.argv) != 2:
    sys.exit(__doc__)

fred = ep.read_fred(sys.argv[1], codes={"FEDFUNDS": 1})
# The years before the zero lower bound, and the series that are complete in them.
data = fred.data.loc["1960":"2007"].dropna(axis="columns")
# Output, jobs and prices do not react to policy within the month.
slow = [*data.loc[:, "RPI":"AWHMAN"], *data.loc[:, "CPIAUCSL":"CES3000000008"]]

res = ep.FAVAR(data, observed="FEDFUNDS", slow=slow, n_factors=3, lags=13).fit(reps=200)
print(res.summary)

shown = ["FEDFUNDS", "INDPRO", "UNRATE", "CPIAUCSL"]
responses = res.irf(48, size=0.25, cumulate=fred.cumulate)
print("\nResponses to a rise of 25 basis points", responses.estimate[shown][::12], sep="\n")
responses.plot(shown).savefig("monetary_policy.png")
