#include "eigenpanel/weighted/weighted_starts.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/starts.hpp"

namespace eigenpanel {
namespace {

constexpr Index kSpareVectors = 3;      // they make subspace iteration converge faster
constexpr Index kCachedCells = 4096;    // a strip of this many is read twice from the cache
constexpr int kStartRounds = 3;         // zeros in the missing cells spoil any greater accuracy
constexpr int kPooledRounds = 2;        // fewer, because each reads every variable
constexpr double kCellsPerLoading = 4;  // a row's regression on pooled components needs these
// The user's coefficients choose the minimum, so the factors settle there. Random ones need less.
constexpr Index kUserHeldSteps = 30, kRandomHeldSteps = 3;
// Random coefficients are a ratio of normals, whose denominator stays this far from zero.
constexpr double kLeastDenominator = 0.1;

}  // namespace

RowMatrix rough_factors(const ConstRows& matrix, Index rank, int rounds, Random& random) {
  Matrix basis = random.normal(matrix.cols(), std::min(rank + kSpareVectors, matrix.cols()));
  const Index strip = std::max<Index>(2 * kRowPadding, kCachedCells / matrix.cols());
  RowMatrix left(strip, basis.cols());
  for (int round = 0; round < rounds; ++round) {
    Matrix image = Matrix::Zero(basis.rows(), basis.cols());
    for (Index i = 0; i < matrix.rows(); i += strip) {
      const auto rows = matrix.middleRows(i, std::min(strip, matrix.rows() - i));
      multiply_transposed(rows, basis.transpose(), left.topRows(rows.rows()));
      multiply(left.topRows(rows.rows()).transpose(), rows, image.transpose(), Update::kAdd);
    }
    basis = thin_svd(image).left;
  }
  return basis.leftCols(rank).transpose();
}

WeightedStarts::WeightedStarts(const WeightedPanel& panel, const SearchTask& task)
    : panel_(panel),
      task_(task),
      random_(task.options.seed),
      density_(observed_flags(panel.design.weights).sum() /
               static_cast<double>(panel.design.weights.size())) {}

WeightedStart WeightedStarts::given(const ConstRows& factors, Vector theta) const {
  RowMatrix columns =
      RowMatrix::Zero(factors.rows() + panel_.design.row_basis.cols(), panel_.cols());
  columns.topRows(factors.rows()) = factors;
  return {std::move(columns), std::move(theta)};
}

RowMatrix WeightedStarts::factors_of(const Vector& a) {
  RowMatrix filled;
  panel_.combine(a, filled);
  filled.array() *= panel_.design.weights.array().sqrt();
  return rough_factors(filled, task_.rank, kStartRounds, random_);
}

WeightedStart WeightedStarts::at_least_squares() {
  const Vector theta = task_.space.nearest_to_theta(Vector::Zero(task_.space.size()));
  return given(factors_of(task_.a(theta)), theta);
}

WeightedStart WeightedStarts::first() {
  if (!task_.options.start) return at_least_squares();
  const Vector theta = task_.first_start();
  WeightedStart start = given(factors_of(task_.a(theta)), theta);
  start.held_steps = kUserHeldSteps;
  return start;
}

WeightedStart WeightedStarts::pooled(double ridge) {
  const auto stacked = rows_at(panel_.variables.data(), panel_.variables.rows() * panel_.rows(),
                               panel_.cols(), panel_.cols());
  const auto most = static_cast<Index>(density_ * panel_.cols() / kCellsPerLoading);
  const Index count = std::max(task_.rank, std::min(2 * task_.rank + 1, most));
  const Projection components(
      {&panel_.design, &task_.execution, count, ridge},
      given(rough_factors(stacked, count, kPooledRounds, random_), Vector()).columns);
  const Vector theta = regress_on_moments(moments_without_factors(panel_, components), task_.space);
  return given(factors_of(task_.a(theta)), theta);
}

WeightedStart WeightedStarts::scattered(Index draw, const Vector& best_theta,
                                        const RowMatrix& by_strength) {
  const Vector mix = random_.normal(best_theta.size() + 1, 1);
  RowMatrix factors = random_.normal(task_.rank, panel_.cols());
  switch (draw % 4) {
    case 0:
      return given(factors_of(times(task_.space.map(), mix)), best_theta);
    case 1:
      return given(factors, best_theta);
    case 2:  // all but the weakest of the best factors
      factors.topRows(task_.rank - 1) = by_strength.topRows(task_.rank - 1);
      return given(factors, best_theta);
    default: {
      const Vector theta = task_.space.nearest_to_theta(mix.tail(best_theta.size()) /
                                                        (std::abs(mix[0]) + kLeastDenominator));
      WeightedStart start = given(factors_of(task_.a(theta)), theta);
      start.held_steps = kRandomHeldSteps;
      return start;
    }
  }
}

}  // namespace eigenpanel
