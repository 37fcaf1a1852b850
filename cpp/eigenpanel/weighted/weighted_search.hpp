// Descents from many starts for a weighted panel, where coefficients and factors both have local
// minima and no proof applies.
#pragma once

#include <vector>

#include "eigenpanel/optimize/search.hpp"
#include "eigenpanel/weighted/weighted_profile.hpp"

namespace eigenpanel {

struct WeightedSearchResult {
  SearchResult search;
  WeightedPoint best;
  bool factors_diverge = false;
};

// Whether a factor part has run off: it is far larger on the missing cells than on the others, and
// least squares has no useful minimum, whether or not it converges.
bool has_run_off(const WeightedPoint& point);

// Each of `related` holds factors, as rows. The first are those of a related fit: an extra start,
// and the only one of a local search. Any others are variations of them, for a problem whose lowest
// minimum may be another. They bring a start at OLS too, and are spared if those two agree.
WeightedSearchResult search_weighted(const WeightedPanel& panel, const SearchTask& task,
                                     const Shrinkage& shrinkage,
                                     const std::vector<RowMatrix>& related);

// The fit of the known effects alone, with the coefficients held at `a`.
WeightedPoint fit_without_factors(const WeightedPanel& panel, const Vector& a,
                                  const Execution& execution);

// The least sums of squares at `a` with 0, 1, ..., `most` factors, each fit starting from the last.
Vector weighted_value_path(const WeightedPanel& panel, const Vector& a, Index most,
                           const Execution& execution);

}  // namespace eigenpanel
