// The filter that makes AR(1) errors uncorrelated, on any set of observed periods.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// At one the filter would remove the first cell, and a constant altogether.
inline constexpr double kLargestRho = 0.995;

// The lower bidiagonal W with (W u)_t = own_t u_t - previous_t u_(t-1). Across a gap of g periods
// it is (u_t - rho^g u_(t-g)) sqrt((1 - rho^2) / (1 - rho^2g)), so no cell is lost. Without gaps
// this is the filter of Prais and Winsten.
class Whitening {
 public:
  Whitening() = default;
  // gaps[t] is the distance from cell t - 1 to cell t. The first is not read.
  Whitening(const IndexVector& gaps, double rho);

  // W becomes diag(after) W diag(before).
  void scale(const Vector& after, const Vector& before);

  // Each row r becomes W r, W'r, W^-1 r or W'^-1 r.
  void apply(Rows rows) const;
  void apply_transposed(Rows rows) const;
  void undo(Rows rows) const;
  void undo_transposed(Rows rows) const;
  // The same as `apply`, into other rows.
  void apply(const ConstRows& from, Rows to) const;

  const Vector& own() const { return own_; }
  const Vector& previous() const { return previous_; }

 private:
  Vector own_, previous_;
};

}  // namespace eigenpanel
