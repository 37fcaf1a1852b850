// Where descents begin on a weighted panel. Each start is a guess of the factors.
#pragma once

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/optimize/search.hpp"
#include "eigenpanel/weighted/weighted_profile.hpp"

namespace eigenpanel {

// Roughly the leading right singular vectors, as rows, from `rounds` of subspace iteration.
RowMatrix rough_factors(const ConstRows& matrix, Index rank, int rounds, Random& random);

struct WeightedStart {
  RowMatrix columns;
  Vector theta;
  Index held_steps = 0;  // the factors first adjust to this theta, for at most so many steps
};

class WeightedStarts {
 public:
  WeightedStarts(const WeightedPanel& panel, const SearchTask& task);

  // These factors, as rows, with the known effects at zero.
  WeightedStart given(const ConstRows& factors, Vector theta) const;
  WeightedStart at_least_squares();
  // The user's coefficients, else OLS.
  WeightedStart first();
  // The regression on more principal components than there are factors, of all variables together.
  // Usually the nearest to the minimum.
  WeightedStart pooled(double ridge);
  // Random ones of four kinds in turn. `by_strength` has the best factors yet, strongest first.
  WeightedStart scattered(Index draw, const Vector& best_theta, const RowMatrix& by_strength);

  double density() const { return density_; }  // the share of cells that are observed

 private:
  RowMatrix factors_of(const Vector& a);

  const WeightedPanel& panel_;
  const SearchTask& task_;
  Random random_;
  double density_;
};

}  // namespace eigenpanel
