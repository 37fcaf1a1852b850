#include "eigenpanel/factors/completion.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/factors/components.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel::factors {
namespace {

// The data with values in its missing cells. Its standardised form z = (values - means) / scales
// changes in every round, so it is only applied to thin matrices, and seldom formed.
class FilledData {
 public:
  // `centred` has mean zero in each series' observed cells, and `spreads` are their deviations.
  FilledData(RowMatrix centred, Vector spreads, const std::vector<Cell>& missing, bool scale)
      : values_(std::move(centred)),
        missing_(missing),
        scale_(scale),
        spreads_(std::move(spreads)),
        observed_squares_(column_squares(values_)) {
    for (const auto& [t, i] : missing_) values_(t, i) = 0;
    set_moments(Vector::Zero(values_.cols()), observed_squares_);
  }

  const RowMatrix& values() const { return values_; }

  // One step of subspace iteration from the last round's components. The data has barely moved, so
  // this tracks the leading subspace without a new Gram matrix.
  void track(Components& parts, const Execution& execution) const {
    const Vector reciprocals = scales_.cwiseInverse();
    const Matrix weights = rows_scaled(reciprocals, orthonormal_basis(parts.loadings));
    Matrix image = times_thin(values_, weights, execution);
    for (Index r = 0; r < image.cols(); ++r) image.col(r).array() -= means_.dot(weights.col(r));
    parts.factors = orthonormal_basis(image);
    // The factors have mean zero, so the means drop out of the loadings.
    parts.loadings =
        rows_scaled(reciprocals, transposed_times_thin(values_, parts.factors, execution));
  }

  // Returns the largest move of a cell, in its series' standard deviations.
  double refill(const Components& parts) {
    const RowMatrix factors = parts.factors, loadings = rows_scaled(scales_, parts.loadings);
    Vector sums = Vector::Zero(values_.cols()), moves = sums, squares = observed_squares_;
    for (const auto& [t, i] : missing_) {
      double value = means_[i];
      for (Index r = 0; r < factors.cols(); ++r) value += factors(t, r) * loadings(i, r);
      moves[i] = std::max(moves[i], std::abs(value - values_(t, i)));
      values_(t, i) = value;
      sums[i] += value;
      squares[i] += value * value;
    }
    set_moments(sums, squares);
    return moves.cwiseQuotient(spreads_).maxCoeff();
  }

  // Each series' largest value in size, in units of its observed deviation if series are scaled.
  Vector extremes() const {
    Vector sizes = Vector::Zero(values_.cols());
    for (const auto& row : values_.rowwise()) sizes = sizes.cwiseMax(row.cwiseAbs().transpose());
    return scale_ ? sizes.cwiseQuotient(spreads_) : sizes;
  }

 private:
  void set_moments(const Vector& sums, const Vector& squares) {
    means_ = sums / values_.rows();
    scales_.setOnes(values_.cols());
    if (scale_) scales_ = (squares / values_.rows() - means_.cwiseAbs2()).cwiseSqrt();
  }

  RowMatrix values_;
  const std::vector<Cell>& missing_;
  bool scale_;
  Vector spreads_, observed_squares_, means_, scales_;
};

}  // namespace

std::vector<Cell> missing_cells(const ConstRows& data) {
  std::vector<Cell> cells;
  for (Index t = 0; t < data.rows(); ++t) {
    for (Index i = 0; i < data.cols(); ++i) {
      if (std::isnan(data(t, i))) cells.push_back({t, i});
    }
  }
  return cells;
}

Completion complete(const ConstRows& data, const CompletionOptions& options,
                    const Execution& execution) {
  Completion result{data};
  const std::vector<Cell> cells = missing_cells(data);
  if (cells.empty()) return result;
  // Working in centred data keeps a large mean from drowning the change of a round.
  Standardized seen = standardize(data, true);
  seen.values.array().rowwise() *= seen.scales.transpose().array();
  FilledData filled(std::move(seen.values), seen.scales, cells, options.scale);
  const double observed_extreme = filled.extremes().maxCoeff();

  Components parts;
  bool exact = true;  // only a round with the exact components may end the iteration
  result.converged = options.n_factors == 0;
  while (!result.converged && result.iterations < options.max_iterations) {
    execution.poll();
    if (exact) {
      const Standardized z = standardize(filled.values(), options.scale);
      parts = principal_components(z.values, options.n_factors, execution);
    } else {
      filled.track(parts, execution);
    }
    result.change = filled.refill(parts);
    ++result.iterations;
    const bool settled = result.change <= options.tolerance;
    result.converged = settled && exact;
    exact = settled;
  }
  for (const auto& [t, i] : cells) result.data(t, i) = seen.means[i] + filled.values()(t, i);
  result.reach = filled.extremes() / observed_extreme;
  return result;
}

}  // namespace eigenpanel::factors
