#include "eigenpanel/small_sample/projector.hpp"

#include <cmath>
#include <utility>

namespace eigenpanel {
namespace {

constexpr double kDependentFactor = 1e-9;  // the share of its norm that the others leave of it
constexpr double kCancellation = 0.1;      // a smaller share calls for a second round

// Gram-Schmidt on the rows. Row j of `mixes` follows row j, and so says what mix of the given rows
// it has become. Each row that counts takes one from `free`.
void orthonormalise(const Lanes& lanes, Rows rows, Rows mixes, PerLane& free) {
  RowMatrix along(1, rows.rows() * lanes.count);
  for (Index j = 0; j < rows.rows(); ++j) {
    const Rows row = rows.middleRows(j, 1), mix = mixes.middleRows(j, 1);
    const Rows on_earlier = along.leftCols(j * lanes.count);
    const PerLane before = lanes.dot(row, row);
    PerLane squares = before;
    for (int round = 0; round < 2 && j > 0; ++round) {
      lanes.multiply_transposed(row, rows.topRows(j), on_earlier);
      lanes.multiply(on_earlier, rows.topRows(j), row, Update::kSubtract);
      lanes.multiply(on_earlier, mixes.topRows(j), mix, Update::kSubtract);
      squares = lanes.dot(row, row);
      if ((squares >= kCancellation * kCancellation * before).all()) break;
    }
    PerLane scale(lanes.count);
    for (Index lane = 0; lane < lanes.count; ++lane) {
      const double least = kDependentFactor * kDependentFactor * before[lane];
      const bool counts = squares[lane] > least && free[lane] > 0;
      scale[lane] = counts ? 1 / std::sqrt(squares[lane]) : 0;
      free[lane] -= counts;
    }
    lanes.multiply(scale.matrix(), row, row);
    lanes.multiply(scale.matrix(), mix, mix);
  }
}

}  // namespace

Projector::Projector(Whitening filter, Lanes own_lanes, const ConstRows& factors, Index rank,
                     const RowMatrix& ridge)
    : lanes(own_lanes), whitening(std::move(filter)), basis(whitening.times(factors)) {
  const Index count = lanes.count, size = basis.rows();
  RowMatrix mixes = RowMatrix::Zero(size, rank * count);
  for (Index r = 0; r < rank; ++r) mixes.block(size - rank + r, r * count, 1, count).setOnes();
  free.setConstant(count, basis.cols() / count + ridge.rows());
  if (ridge.rows() == 0) {
    orthonormalise(lanes, basis, mixes, free);
  } else {  // a ridge is one more observation for each loading
    RowMatrix longer = RowMatrix::Zero(size, basis.cols() + mixes.cols());
    longer.leftCols(basis.cols()) = basis;
    for (Index r = 0; r < rank; ++r) {
      longer.block(size - rank + r, basis.cols() + r * count, 1, count) = ridge.row(r).cwiseSqrt();
    }
    orthonormalise(lanes, longer, mixes, free);
    basis = longer.leftCols(basis.cols());
    free = (free - rank).max(0.0);
  }
  to_own.resize(rank, size * count);
  for (Index r = 0; r < rank; ++r) {
    rows_at(to_own.row(r).data(), size, count, count) = mixes.middleCols(r * count, count);
  }
  per_free = free;
  for (double& value : per_free) value = value > 0 ? 1 / value : 0;
}

RowMatrix Projector::project(Rows rows) const {
  RowMatrix along = lanes.dots(rows, basis);
  lanes.multiply(along, basis, rows, Update::kSubtract);
  return along;
}

}  // namespace eigenpanel
