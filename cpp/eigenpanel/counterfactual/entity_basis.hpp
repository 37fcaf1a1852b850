// The regression of one entity's cells on series that all entities share.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// The series, a row each, made orthonormal under an entity's weights and continued through the
// periods of weight zero. With Q for these rows, the regression of e fits every period by Q'Q W e.
// Gram-Schmidt keeps its accuracy where a Gram matrix would not: the cells of interest are those
// where the series are almost collinear.
class EntityBasis {
 public:
  explicit EntityBasis(RowMatrix series) : series_(std::move(series)) {}

  // Costs nothing if the weights are those of the last call, as they often are.
  void set_weights(const double* weights);

  const RowMatrix& rows() const { return rows_; }
  // Takes from `cells` their fit. Those of weight zero do not count, and may be NaN.
  void subtract_fit(double* cells) { subtract_first(rows_.rows(), cells); }

 private:
  void subtract_first(Index count, double* cells);

  RowMatrix series_, rows_, weighted_, coefficients_;
  Vector weights_;
};

}  // namespace eigenpanel
