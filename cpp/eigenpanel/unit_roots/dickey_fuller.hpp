// The augmented Dickey-Fuller regression of one series after another:
//   dy_t = b y_(t-1) + sum_j c_j dy_(t-j) + shared_t'g + e_t, on the periods that have every term.
#pragma once

#include <cstdint>
#include <vector>

#include "eigenpanel/base/random.hpp"

namespace eigenpanel {

struct DickeyFullerOptions {
  Index lags = 1;
  bool tests_last_lag = false;  // the t ratio is that of c_lags, and not of b
};

// The periods t at which y_t and the lags + 1 cells before it are all there. NaN is missing.
void find_complete_rows(const double* y, Index periods, Index lags, std::vector<Index>& rows);

// A constant if `terms` is at least one, and a trend if it is two.
Matrix deterministic_terms(Index periods, Index terms);

class DickeyFuller {
 public:
  // `shared` has a row for each period. The errors' variance is their sum of squares over the
  // degrees of freedom, or with `divides_by_rows` over their number.
  DickeyFuller(Matrix shared, const DickeyFullerOptions& options, bool divides_by_rows);

  // NaN if the series has too few rows, or a term is collinear, or the fit is exact.
  double statistic(const double* y);

 private:
  Matrix shared_;
  DickeyFullerOptions options_;
  bool divides_by_rows_;
  std::vector<Index> rows_, basis_rows_;
  Matrix basis_, own_, upper_;  // the basis of the shared terms serves until the rows change
  Vector floors_;
};

// Fills `walk` with a Gaussian random walk from zero, and with NaN where `like` has it.
void draw_walk(Random& random, const double* like, Index periods, double* walk);

// The generator of one draw, which does not depend on the threads.
inline Random stream_of(std::uint64_t seed, Index draw) {
  return Random(Random(seed).bits() + static_cast<std::uint64_t>(draw));
}

}  // namespace eigenpanel
