#include "eigenpanel/weighted/two_way_system.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"

namespace eigenpanel {
namespace {

// A costs half its width for each cell of the grid. The other solvers gain on it with fewer
// variables, and where short spells make A a band matrix.
constexpr Index kAlwaysFormedCols = 128, kFormedColsPerVariable = 80, kMostFormedCols = 512;
constexpr double kLeastFormedDensity = 0.3;
constexpr Index kRowsAddedTogether = 128;
// A is singular along phi, and along phi on each connected part of the panel. This share of its
// first term, well above its rounding, lets it be factorised, and later solves undo the change.
constexpr double kFactorisedShare = 1e-11;
constexpr int kTwoWaySolves = 3;

}  // namespace

bool TwoWaySystem::suits(const GridPanel& grid, Index variables) {
  const Index most = std::min(kMostFormedCols, kFormedColsPerVariable * variables);
  return grid.column_basis.rows() == 1 && grid.known_loadings == 1 &&
         (grid.cols() <= kAlwaysFormedCols ||
          (grid.cols() <= most && observed_flags(grid.weights).mean() >= kLeastFormedDensity));
}

TwoWaySystem::TwoWaySystem(const GridPanel& grid, const RowGrams& grams, const Execution& execution)
    : series_(grid.column_basis.transpose()), matrix_(grid.cols(), grid.cols()) {
  const Index cols = grid.cols();
  const auto add = [&](Span share, Vector& sums) {
    RowMatrix scaled, squares;
    for (Index i = share.begin; i < share.end(); i += kRowsAddedTogether) {
      const Index height = std::min(kRowsAddedTogether, share.end() - i);
      const auto weights = grid.weights.middleRows(i, height);
      squares = grid.row_basis.middleRows(i, height).transpose().cwiseAbs2();
      multiply(squares, weights, rows_at(&sums[cols * cols], 1, cols, cols), Update::kAdd);
      scaled.resize(height, cols);
      for (Index r = 0; r < height; ++r) {
        scaled.row(r) = std::sqrt(squares(0, r) * grams.inverses()(i + r, 0)) * weights.row(r);
      }
      add_column_gram(scaled, rows_at(sums.data(), cols, cols, cols));
    }
  };
  const Partition shares(grid.rows, cols * (1 + cols / 8.0), kRowsAddedTogether);
  const Vector sums = parallel_sum(execution, shares, cols * (cols + 1), add);
  const auto own = sums.tail(cols);
  for (Index t = 0; t < cols; ++t) {
    for (Index s = 0; s <= t; ++s) {
      matrix_(t, s) = matrix_(s, t) = -series_(t, 0) * series_(s, 0) * sums[t * cols + s];
    }
    matrix_(t, t) += own[t];
  }
  Matrix regular = matrix_;
  for (Index t = 0; t < cols; ++t) regular(t, t) += own[t] > 0 ? kFactorisedShare * own[t] : 1;
  lower_ = cholesky(regular);
}

std::optional<RowMatrix> TwoWaySystem::solve(const RowMatrix& couplings,
                                             const Vector& allowed) const {
  if (!lower_) return std::nullopt;
  Matrix solved = Matrix::Zero(couplings.cols(), couplings.rows()), left, step;
  for (int round = 0; round < kTwoWaySolves; ++round) {
    left = couplings.transpose();
    left -= product(matrix_, solved);
    step = solve_cholesky(*lower_, left);
    solved += step;
  }
  for (Index j = 0; j < solved.cols(); ++j) {
    if (!(left.col(j).dot(step.col(j)) <= allowed[j])) return std::nullopt;
  }
  project_rows_off(series_, solved.transpose());
  return solved.transpose();
}

}  // namespace eigenpanel
