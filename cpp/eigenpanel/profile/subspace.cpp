#include "eigenpanel/profile/subspace.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"
#include "eigenpanel/panel/tiles.hpp"

namespace eigenpanel {
namespace {

// The first directions come from about this many rows of the data, and have noise of about a
// hundredth of their length.
constexpr Index kSampledRows = 48;
constexpr double kSampleOverNoise = 30;

// Twice the factors, for those of the regressors, and three to spare.
Index shared_directions(Index rank) { return 2 * rank + 3; }
// Beyond this size, the blocks cost more than growing again from the best directions does.
Index most_directions(Index rank) { return 10 * rank + 30; }

// The `count` combinations of the rows with the largest norms, as columns.
Matrix leading_combinations(const RowMatrix& rows, Index count) {
  Matrix gram = Matrix::Zero(rows.rows(), rows.rows());
  add_row_gram(rows, gram.transpose());
  mirror_lower(gram.transpose());
  const Matrix weights = leading_eigen(gram, std::min(count, rows.rows())).vectors;
  Matrix combined(rows.cols(), weights.cols());
  multiply(weights.transpose(), rows, combined.transpose());
  return combined;
}

}  // namespace

Subspace::Subspace(const PanelBlock& block, const Transform& transform,
                   const Coordinates& coordinates, Index rank, const Execution& execution)
    : block_(block),
      transform_(transform),
      coordinates_(coordinates),
      execution_(execution),
      rank_(rank),
      basis_(block.periods, 0) {
  const Matrix directions = sampled_directions();
  append(new_directions(directions.transpose(), directions.cols()));
}

Matrix Subspace::sampled_directions() const {
  const Index wanted = shared_directions(rank_), length = block_.periods;
  const Index sampled =
      std::min(block_.entities, std::max(2 * rank_ + 4, kSampledRows / variables()));
  const TileReader reader(block_, transform_);
  RowMatrix rows(sampled * variables(), length);
  for (Index s = 0; s < sampled; ++s) {
    const Span entity{(2 * s + 1) * block_.entities / (2 * sampled), 1};
    reader.read_rows(entity, &rows(s * variables(), 0), length, 0);
  }
  // The noise gives every direction a part in the start, also one that the sample lacks.
  const Matrix leading = leading_combinations(rows, wanted);
  Matrix directions(length, wanted);
  Random random(0);
  for (Index c = 0; c < wanted; ++c) {
    for (Index t = 0; t < length; ++t) directions(t, c) = random.uniform() - 0.5;
    const double norm = c < leading.cols() ? leading.col(c).norm() : 0;
    if (norm > 0) directions.col(c) += kSampleOverNoise * std::sqrt(length) / norm * leading.col(c);
  }
  return directions;
}

// Orthonormal directions for the strongest parts of the candidates that Q and F0 lack.
Matrix Subspace::new_directions(RowMatrix candidates, Index most) const {
  const Matrix& effects = transform_.known_factors;
  Matrix known(block_.periods, effects.cols() + size());
  known.leftCols(effects.cols()) = effects;
  known.rightCols(size()) = basis_;
  if (candidates.rows() <= most) return orthonormal_beside(known, candidates.transpose());
  project_rows_off(known, candidates);
  return orthonormal_beside(known, leading_combinations(candidates, most));
}

void Subspace::append(const Matrix& directions) {
  const Index before = size() * variables(), added = directions.cols() * variables();
  const Index after = before + added;
  basis_.conservativeResize(Eigen::NoChange, size() + directions.cols());
  basis_.rightCols(directions.cols()) = directions;
  if (after > products_.rows()) products_.conservativeResize(2 * after, block_.entities);
  times_factors(block_, transform_, directions, products_.middleRows(before, added), execution_);

  const Partition partition(block_.entities, static_cast<double>(added * after) / 16, 256);
  const Vector sums = parallel_sum(execution_, partition, after * added, [&](Span s, Vector& to) {
    multiply_transposed(products_.block(0, s.begin, after, s.size),
                        products_.block(before, s.begin, added, s.size),
                        rows_at(to.data(), after, added, added));
  });
  stacked_.conservativeResize(after, after);
  stacked_.bottomRows(added) = rows_at(sums.data(), after, added, added).transpose();
  mirror_lower(stacked_);
  blocks_ = GramBlocks(stacked_, size(), 1, variables(), coordinates_.moments);
}

// E Q coefficients
Matrix Subspace::loadings_for(const Vector& a, const Matrix& coefficients) const {
  Matrix weights(size() * variables(), coefficients.cols());
  for (Index c = 0; c < size(); ++c) {
    weights.middleRows(c * variables(), variables()) = product(a, coefficients.row(c));
  }
  Matrix loadings(block_.entities, coefficients.cols());
  multiply(weights.transpose(), products_.topRows(weights.rows()), loadings.transpose());
  return loadings;
}

void Subspace::widen() {
  const Index count = std::min(size(), shared_directions(rank_));
  const Matrix loadings = leading_combinations(products_.topRows(size() * variables()), count);
  const RowMatrix images = loadings_times(block_, transform_, loadings, execution_);
  append(new_directions(
      rows_at(images.data(), variables() * loadings.cols(), block_.periods, block_.periods),
      count));
}

// Keeps the leading directions at a, and those of the variables together.
void Subspace::restart(GramProfile& profile, const Vector& a) {
  const Index own = 2 * rank_ + 8, shared = shared_directions(rank_), count = variables();
  Matrix kept(size(), own + shared);
  profile.eigenvalues(a, own);
  kept << profile.eigenvectors(own), leading_eigen(blocks_.pooled(), shared).vectors;
  kept = orthonormal_basis(kept);
  RowMatrix products(kept.cols() * count, block_.entities);
  multiply_many(kept.transpose(),
                rows_at(products_.data(), size(), block_.entities, count * block_.entities),
                rows_at(products.data(), kept.cols(), block_.entities, count * block_.entities),
                count, block_.entities, block_.entities);
  products_.topRows(products.rows()) = products;
  basis_ = product(basis_, kept);
  stacked_.setZero(products.rows(), products.rows());
  add_row_gram(products, stacked_);
}

bool Subspace::converged_at(const Vector& a, double tolerance, bool fresh) {
  const Index length = block_.periods;
  GramProfile profile(blocks_, rank_);
  const Vector squares = profile.eigenvalues(a, rank_).cwiseMax(0);
  const Matrix coefficients = profile.factors();
  const Matrix loadings = loadings_for(a, coefficients);
  a_ = a;
  loading_gram_ = inner_product(loadings, loadings);
  loading_products_ =
      recentre_products(a, loadings_times(block_, transform_, loadings, execution_));

  // The residual E'E v - mu v of each Ritz pair is the part of E'E v outside Q.
  RowMatrix residuals = rows_at(loading_products_.data(), rank_, length, length);
  project_rows_off(basis_, residuals);
  const double rounding = 16 * (kEpsilon * squares[0] + coordinates_.rounding(a) * a.norm());
  Index open = 0;
  for (Index r = 0; r < rank_; ++r) {
    if (residuals.row(r).norm() > tolerance * squares[r] + rounding) {
      residuals.row(open++) = residuals.row(r);
    }
  }
  if (open == 0) return true;

  if (size() > most_directions(rank_)) restart(profile, a);
  if (fresh && variables() > 1) {
    // The Z_k'U say how the factors turn as the coefficients move.
    const RowMatrix turns =
        rows_at(&loading_products_(1, 0), (variables() - 1) * rank_, length, length);
    const Matrix extra = new_directions(turns, rank_);
    residuals.conservativeResize(open + extra.cols(), length);
    residuals.bottomRows(extra.cols()) = extra.transpose();
    open = residuals.rows();
  }
  append(new_directions(residuals.topRows(open), open));
  return false;
}

FactorFit Subspace::fit() const {
  return fit_from_loadings(a_, loading_gram_, loading_products_, 16 * coordinates_.rounding(a_));
}

}  // namespace eigenpanel
