// Descents from many starts for a weighted panel, where coefficients and factors both have local
// minima and no proof applies.
#pragma once

#include "eigenpanel/optimize/search.hpp"
#include "eigenpanel/weighted/weighted_profile.hpp"

namespace eigenpanel {

struct WeightedSearchResult {
  SearchResult search;
  bool factors_diverge = false;
};

// `start_factors`, a row for each, is an extra start. Leaves the profile at the best point.
WeightedSearchResult search_weighted(const WeightedPanel& panel, WeightedProfile& profile,
                                     const SearchTask& task,
                                     const std::optional<RowMatrix>& start_factors);

// The least sums of squares at `a` with 0, 1, ..., `most` factors, each fit starting from the last.
Vector weighted_value_path(const WeightedPanel& panel, const Vector& a, Index most,
                           const Execution& execution);

}  // namespace eigenpanel
