#include "eigenpanel/small_sample/ridge.hpp"

#include "eigenpanel/linalg/decompositions.hpp"

namespace eigenpanel {

// The loadings lose what the known ones explain, and turn to their principal axes, so that the
// largest meets the least ridge.
Realignment realign(const RowMatrix& moments, const Vector& ridge) {
  const Index rank = ridge.size(), known = moments.rows() - rank;
  Realignment best{RowMatrix::Identity(moments.rows(), moments.rows())};
  Matrix left = moments.topLeftCorner(rank, rank);
  if (known > 0) {
    const Matrix crossed = moments.bottomLeftCorner(known, rank);
    const Matrix explained = least_squares(moments.bottomRightCorner(known, known), crossed);
    left -= inner_product(crossed, explained);
    best.mix.bottomLeftCorner(known, rank) = explained;
  }
  const Eigenpairs axes = symmetric_eigen(left);
  best.mix.topLeftCorner(rank, rank) = axes.vectors.transpose();
  for (Index r = 0; r < rank; ++r) best.gain += ridge[r] * (moments(r, r) - axes.values[r]);
  return best;
}

}  // namespace eigenpanel
