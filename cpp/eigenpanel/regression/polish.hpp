// Finishing on the data when the factors dwarf the noise. A Gram matrix resolves squares only down
// to epsilon times the largest; Gauss-Newton on the data takes no squares, and converges as fast as
// the factors are strong.
#pragma once

#include <functional>

#include "eigenpanel/inference/sandwich.hpp"
#include "eigenpanel/optimize/search.hpp"

namespace eigenpanel {

// Below this share of the largest square, a Gram matrix leaves too few digits.
inline constexpr double kPolishBelow = 1e-7;

struct DataPasses {
  // One step of subspace iteration at a, from these factors.
  std::function<FactorFit(const Vector& a, const Matrix& factors)> refit;
  std::function<InferenceSums(const FactorFit&)> measure;
};

// For a panel with this many periods.
ResidualOnData residual_on_data(DataPasses data, Index periods);

// Improves the best minimum of `search`, and its `fit`, if they need it. The `profile` may be a
// stand-in: it only tells which regressors the factors can mimic. Where the default search tried
// no proof, the verdict comes to say if there could be none.
void polish(const SearchTask& task, EigenProfile& profile, const DataPasses& data,
            SearchResult& search, FactorFit& fit);

}  // namespace eigenpanel
