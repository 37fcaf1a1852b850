// The filter that makes AR(1) errors uncorrelated, on any set of observed periods.
#pragma once

#include "eigenpanel/small_sample/pattern.hpp"

namespace eigenpanel {

// At one the filter would remove the first cell, and a constant altogether.
inline constexpr double kLargestRho = 0.995;

// Across a gap of g periods the filter is (u_t - rho^g u_(t-g)) sqrt((1 - rho^2) / (1 - rho^2g)),
// so no cell is lost. Without gaps this is the filter of Prais and Winsten.
struct GapFilter {
  GapFilter(Index gap, double rho);  // a gap of zero means that no cell comes before
  double own, previous;
};

// The lower bidiagonal W with (W u)_t = own_t u_t - previous_t u_(t-1), in each lane of a pattern.
// It weights the cells, filters them, and then multiplies them by the scales of their periods.
class Whitening {
 public:
  Whitening() = default;
  Whitening(const Pattern& pattern, double rho, const Vector& period_scales);

  // W r and W'r for each row r.
  void apply(const ConstRows& from, Rows to) const;
  RowMatrix times(const ConstRows& rows) const;
  RowMatrix transposed_times(const ConstRows& rows) const;

  const Vector& own() const { return own_; }

 private:
  friend class Colouring;
  Index lanes_ = 1;
  Vector own_, previous_;
};

// The inverse of a whitening: (W^-1 e)_t = scale_t e_t + carry_t (W^-1 e)_(t-1).
class Colouring {
 public:
  explicit Colouring(const Whitening& whitening);

  // W^-1 r for each row r, and W'^-1 r in its place.
  RowMatrix times(const ConstRows& rows) const;
  void apply_transposed(Rows rows) const;
  // The variance of each cell of W^-1 e, for white e.
  Vector variances() const;

 private:
  Index lanes_;
  Vector scale_, carry_;
};

}  // namespace eigenpanel
