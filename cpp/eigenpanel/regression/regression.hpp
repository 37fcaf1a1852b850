// Least squares with interactive fixed effects: what the balanced and the weighted estimator share.
#pragma once

#include <optional>
#include <vector>

#include "eigenpanel/inference/options.hpp"
#include "eigenpanel/inference/sandwich.hpp"
#include "eigenpanel/optimize/search.hpp"
#include "eigenpanel/regression/components.hpp"

namespace eigenpanel {

struct FitOptions {
  Index rank = 0;
  Restrictions restrictions;
  SearchOptions search;
  InferenceOptions inference;
  // The bias and covariance take this many of the equalities as known. Any further ones are a
  // hypothesis: they hold at the estimate, and inference there ignores them.
  Index maintained = 0;
};

// What a fit has if it minimised the shrunk objective Q.
struct Shrunk {
  LoadingPenalty penalty;        // with which the loadings follow from the factors
  bool has_idle_factor = false;  // one that has shrunk to nothing
};

// What an estimator finds, in the coordinates of coordinates.hpp.
struct ScaledFit {
  SearchResult search;
  InferenceSums sums;
  Matrix factors;                             // periods x rank
  Matrix time_effects;                        // periods x known loadings
  Vector singular_values;                     // empty with weights
  std::optional<double> next_singular_value;  // where it came for free
  bool factors_diverge = false, factors_run_off = false;
  std::optional<Shrunk> shrunk;
  std::optional<LocalMinimum> stepped;  // what is reported in place of the minimiser of Q
};

// In the data's units. Sums of squares are not divided by the number of cells.
struct Fit {
  Vector beta;
  double squared_error = 0;
  double squares_before_factors = 0;
  Sandwich sandwich;
  InferenceSums sums;  // what it was made from, still in the coordinates
  Matrix factors, time_effects;
  Vector singular_values;
  std::optional<double> next_singular_value;

  Ending ending = Ending::kConverged;
  Index iterations = 0, starts = 0;
  Proof proof;
  RowMatrix minima;  // a row for each: beta, then the sum of squares, or Q
  bool is_exact = false;
  // On the missing cells, the factor part grows without limit, or it is far larger than elsewhere.
  bool factors_diverge = false, factors_run_off = false;
  std::optional<Shrunk> shrunk;
};

// Safe to use from several threads at once.
class Regression {
 public:
  virtual ~Regression() = default;

  const Coordinates& coordinates() const { return coordinates_; }
  Fit fit(const FitOptions& options, const Execution& execution) const;

  // Of the sum of squares, in beta.
  Matrix hessian(const Vector& beta, Index rank, const Execution& execution) const;

  // The largest `count` singular values of Y - beta.X, less the known effects. With weights or
  // missing cells, the square of the r-th is how much the r-th factor lowers the sum of squares.
  virtual Vector singular_values(const Vector& beta, Index count,
                                 const Execution& execution) const = 0;

  // The Gram blocks, if the objective has any of at most `largest` rows. They live as long as this.
  virtual const GramBlocks* gram_blocks(Index /*largest*/, const Execution&) const {
    return nullptr;
  }

 protected:
  virtual ScaledFit solve(const SearchTask& task, const InferenceOptions& options) const = 0;
  virtual Matrix gamma_hessian(const Vector& beta, Index rank,
                               const Execution& execution) const = 0;

  Coordinates coordinates_;
};

}  // namespace eigenpanel
