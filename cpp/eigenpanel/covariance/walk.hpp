// The target towards which the covariance of an entity's series is shrunk: white noise plus a
// random walk, K = I + ratio W. An entity's coefficients on the known factors are free, and those
// span the constant, so it does not matter where the walk starts.
#pragma once

#include "eigenpanel/counterfactual/imputation.hpp"

namespace eigenpanel::covariance {

struct Calendar {
  Vector times;  // of the periods, in steps of the walk
  Matrix known;  // the known factors, as orthonormal columns

  Index periods() const { return times.size(); }
  Calendar head(Index count) const { return {times.head(count), known.topRows(count)}; }
};

// The Kalman filter of K = L L' at the given times. Each column of an argument is a series.
class WalkFilter {
 public:
  WalkFilter(const Vector& times, double ratio);

  void whiten(Rows series) const;             // L^-1
  void whiten_transposed(Rows series) const;  // L'^-1
  Vector precision_diagonal() const;          // of K^-1

 private:
  // With noise of variance one, an innovation has the variance 1 / (1 - gain).
  Vector gains_;
};

// Each row, made white and free of the known factors. Their inner products are those under K.
RowMatrix whitened_rows(const Calendar& calendar, double ratio, const ConstRows& rows);

// The same as a matrix, whose row k gives the scaled error in predicting periods[k] from the
// earlier ones. The periods that first reveal a known factor have no such row.
struct Innovations {
  RowMatrix rows;
  Positions periods;
};
Innovations innovations_of(const Calendar& calendar, double ratio);

}  // namespace eigenpanel::covariance
