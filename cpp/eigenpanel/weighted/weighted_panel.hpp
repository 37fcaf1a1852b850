// A panel with weights or missing cells, as the search reads it.
#pragma once

#include "eigenpanel/weighted/projection.hpp"

namespace eigenpanel {

// The variables of coordinates.hpp, zero on missing cells, with the longer side as rows.
struct WeightedPanel {
  WeightedDesign design;
  PagedMatrix variables;  // a row for each
  Matrix moments;

  Index rows() const { return design.weights.rows(); }
  Index cols() const { return design.weights.cols(); }
  ConstRowsMap variable(Index j) const { return rows_at(&variables(j, 0), rows(), cols(), cols()); }
  ConstRows regressors() const { return variables.bottomRows(variables.rows() - 1); }
  // About `count` evenly spaced rows, weighted up to stand for all.
  WeightedPanel sample(Index count, const Execution& execution) const;
  // sum_j a_j Z_j
  void combine(const Vector& a, RowMatrix& to) const;
};

// The weighted inner products of the rows of mixing * variables.
Matrix weighted_moments(const Matrix& mixing, const PagedMatrix& variables,
                        const PagedMatrix& weights, const Execution& execution);

}  // namespace eigenpanel
