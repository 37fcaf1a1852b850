// Where descents begin on a weighted panel. Each start is a guess of the factors.
#pragma once

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/optimize/search.hpp"
#include "eigenpanel/weighted/weighted_profile.hpp"

namespace eigenpanel {

// The parameters of a fit with one more factor: the leading singular vector of its residuals.
RowMatrix with_another_factor(const Projection& fit, Random& random);

struct WeightedStart {
  RowMatrix parameters;
  Vector theta;
  Index held_steps = 0;  // the factors first adjust to this theta, for at most so many steps
};

class WeightedStarts {
 public:
  WeightedStarts(const WeightedPanel& panel, const SearchTask& task, const Shrinkage& shrinkage);

  // These factors, as rows, with the known effects at zero.
  WeightedStart given(const ConstRows& factors, Vector theta) const;
  WeightedStart at_least_squares();
  // The user's coefficients, else OLS.
  WeightedStart first();
  // The regression on more principal components than there are factors, of all variables together.
  // Usually the nearest to the minimum.
  WeightedStart pooled(double ridge);
  // For least squares: the shrunk minimum that `from` leads to. The way there has none of the
  // barriers at which a factor passes through a constant on some spells.
  WeightedStart tempered(const WeightedStart& from, std::shared_ptr<double> work) const;
  // From the minimum with one factor fewer.
  WeightedStart grown(const WeightedFit& setting);
  // Random ones of four kinds in turn. `by_strength` has the best factors yet, strongest first.
  WeightedStart scattered(Index draw, const Vector& best_theta, const RowMatrix& by_strength);

 private:
  RowMatrix factors_of(const Vector& a);

  const WeightedPanel& panel_;
  const SearchTask& task_;
  Random random_;
  bool is_shrunk_;
};

}  // namespace eigenpanel
