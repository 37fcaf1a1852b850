#include "eigenpanel/linalg/gram_schmidt.hpp"

namespace eigenpanel {

Index orthonormalise_above(Matrix& columns, const Vector& floors, Matrix* upper) {
  if (upper) upper->setZero(columns.cols(), columns.cols());
  Index kept = 0;
  for (Index j = 0; j < columns.cols(); ++j) {
    auto column = columns.col(j);
    for (int round = 0; round < 2; ++round) {
      for (Index k = 0; k < kept; ++k) {
        const double along = columns.col(k).dot(column);
        column -= along * columns.col(k);
        if (upper) (*upper)(k, j) += along;
      }
    }
    const double norm = column.norm();
    if (!(norm > floors[j])) continue;
    if (upper) (*upper)(kept, j) = norm;
    columns.col(kept++) = column / norm;
  }
  return kept;
}

}  // namespace eigenpanel
