#include "eigenpanel/profile/stand_in.hpp"

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"

namespace eigenpanel {
namespace {

// Each source of directions gives this many more than there are factors.
constexpr Index kSpareDirections = 2;
// Beyond this many numbers the blocks leave the cache, and the data is as quick to read.
constexpr Index kMostConfinedNumbers = 1 << 18;

// The leading eigenvectors of a symmetric matrix, outside the orthonormal columns of `known`.
Matrix leading_outside(Matrix square, const Matrix& known, Index count) {
  project_rows_off(known, square.transpose());
  square.transposeInPlace();
  project_rows_off(known, square.transpose());
  return leading_eigen(square, count).vectors;
}

}  // namespace

void StandIn::sketch(Index rows, std::uint64_t seed) {
  panel_ = &sketch_.emplace(sketch_of(*panel_, rows, seed, execution_));
  profile_ = &sketched_.emplace(*panel_, profile_->rank(), execution_);
}

// With more than two thirds of the columns left, the eigenproblems would shrink too little.
bool StandIn::confines(Index variables, Index columns, Index rank) {
  const Index size = rank + 2 * (rank + kSpareDirections), stacked = size * variables;
  return 3 * size <= 2 * columns && stacked * stacked <= kMostConfinedNumbers;
}

// A lower minimum with other factors needs regressors that take over a part of the common component
// at a. The mix that resembles it most is the move from OLS to a, and a rival's factors then
// explain what that mix brings along. Or they are factors that many of the variables share.
Matrix StandIn::rival_directions(const Vector& a, Index count) {
  const Index rank = profile_->rank();
  profile_->eigenvalues(a, rank);
  Matrix directions = profile_->factors();
  const auto add_leading = [&](Matrix square) {
    const Matrix more = leading_outside(std::move(square), directions, count);
    directions.conservativeResize(Eigen::NoChange, directions.cols() + count);
    directions.rightCols(count) = more;
  };
  Vector move = a;
  move[0] = 0;
  add_leading(profile_->square_at(move.normalized()));
  add_leading(profile_->pooled());
  // A mix of low rank has too few directions, and its other eigenvectors can be any.
  return orthonormal_beside(panel_->transform.known_factors, directions);
}

EigenProfile* StandIn::around(const Vector& a) {
  const Index rank = profile_->rank(), variables = panel_->block.variables;
  if (!confines(variables, profile_->size() - panel_->transform.known_factors.cols(), rank)) {
    return sketched_ ? profile_ : nullptr;
  }
  const Matrix q = rival_directions(a, rank + kSpareDirections);
  const Index size = q.cols() * variables;
  PagedMatrix products(size, panel_->block.entities);
  times_factors(panel_->block, panel_->transform, q, products, execution_);
  RowMatrix stacked = RowMatrix::Zero(size, size);
  add_row_gram(products, stacked);
  mirror_lower(stacked);
  blocks_ = GramBlocks(stacked, q.cols(), 1, variables, panel_->moments);
  return &confined_.emplace(blocks_, rank);
}

}  // namespace eigenpanel
