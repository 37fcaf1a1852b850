#include "eigenpanel/counterfactual/completion.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/counterfactual/net_panel.hpp"
#include "eigenpanel/linalg/conjugate_gradients.hpp"
#include "eigenpanel/linalg/leading_eigen.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"
#include "eigenpanel/panel/thin_products.hpp"

namespace eigenpanel {
namespace {

constexpr Index kMostProximalSteps = 20000;

// The unknown is M, the sum of the known effects and L. A row times the root of its copies has the
// squares and the nuclear norm of so many rows.
class Completion {
 public:
  Completion(const ImputationPanel& panel, const NetPanel& net, const Vector& copies,
             double penalty, const Execution& execution)
      : execution_(execution),
        roots_(copies.cwiseSqrt()),
        outcome_(roots_.asDiagonal() * net.outcome),
        shares_(copies.cwiseSign().asDiagonal() * net.weights),
        loadings_(rows_scaled(roots_, panel.block.known_loadings())),
        row_basis_(orthonormal_basis(loadings_)),
        column_basis_(orthonormal_basis(panel.known_factors)),
        threshold_(penalty / (2 * shares_.maxCoeff())),
        eigen_(std::min(outcome_.rows(), outcome_.cols())) {
    shares_ /= shares_.maxCoeff();
    const Index count = net.regressors.size();
    RowMatrix weighted(count, outcome_.size());
    regressors_.resize(count, outcome_.size());
    for (Index k = 0; k < count; ++k) {
      grid_of(regressors_, k) = roots_.asDiagonal() * net.regressors[k];
      grid_of(weighted, k) = grid_of(regressors_, k).cwiseProduct(shares_);
    }
    Matrix gram(count, count);
    multiply_transposed(weighted, regressors_, gram.transpose());
    to_slopes_.resize(count, outcome_.size());
    multiply(least_squares(gram, Matrix::Identity(count, count)), weighted, to_slopes_);
  }

  double size() const { return std::sqrt(inner(outcome_.cwiseProduct(shares_), outcome_)); }
  const Vector& slopes() const { return slopes_; }
  Matrix time_effects(const RowMatrix& m) const { return least_squares(loadings_, m).transpose(); }
  RowMatrix scaled(const RowMatrix& cells) const { return roots_.asDiagonal() * cells; }

  // Those of the last step.
  Matrix factors() const {
    const Vector roots = (values_.array() - threshold_).sqrt();
    if (is_tall()) return columns_scaled(vectors_, roots);
    return columns_scaled(transposed_times_thin(rest_, vectors_, execution_),
                          roots.cwiseQuotient(values_));
  }

  // A step down the gradient of the squares, at their best slopes, and then the penalty's proximal
  // map: what the known effects leave has its singular values lowered by the threshold.
  RowMatrix step(const RowMatrix& from) {
    RowMatrix m = outcome_ - from;
    const RowsMap cells = rows_at(m.data(), 1, m.size(), m.size());
    slopes_.resize(regressors_.rows());
    multiply_transposed(to_slopes_, cells, rows_at(slopes_.data(), slopes_.size(), 1, 1));
    multiply(slopes_.transpose(), regressors_, cells, Update::kSubtract);
    rest_ = m = from + shares_.cwiseProduct(m);
    project_rows_off(column_basis_, rest_);
    RowMatrix along(row_basis_.cols(), m.cols());
    multiply(row_basis_.transpose(), rest_, along);
    multiply(row_basis_, along, rest_, Update::kSubtract);
    m -= rest_;
    add_thresholded_rest(m);
    return m;
  }

 private:
  bool is_tall() const { return outcome_.rows() >= outcome_.cols(); }
  RowsMap grid_of(RowMatrix& stack, Index k) const {
    return rows_at(&stack(k, 0), outcome_.rows(), outcome_.cols(), outcome_.cols());
  }

  void add_thresholded_rest(RowMatrix& to) {
    eigen_.matrix() = short_side_gram(rest_, execution_);
    const Vector& squares = eigen_.solve(eigen_.matrix().rows());
    const Index rank = (squares.array() > threshold_ * threshold_).count();
    values_ = squares.head(rank).cwiseSqrt();
    vectors_ = eigen_.vectors(rank);
    if (rank == 0) return;
    const Matrix kept = columns_scaled(vectors_, 1 - threshold_ / values_.array());
    if (is_tall()) {
      multiply(times_thin(rest_, kept, execution_), vectors_.transpose(), to, Update::kAdd);
    } else {
      multiply(vectors_, transposed_times_thin(rest_, kept, execution_).transpose(), to,
               Update::kAdd);
    }
  }

  const Execution& execution_;
  Vector roots_;
  RowMatrix outcome_, shares_;  // the latter are the weights over the largest
  Matrix loadings_, row_basis_, column_basis_;
  double threshold_;
  RowMatrix regressors_, to_slopes_, rest_;
  LeadingEigen eigen_;
  Vector slopes_, values_;
  Matrix vectors_;  // of the shorter side
};

// The effects and the factor part that a related fit gives these entities, in every cell.
RowMatrix effects_at(const ImputationPanel& panel, const NetPanel& net, TimeSide side,
                     const Execution& execution) {
  RowMatrix target = net.outcome;
  for (Index k = 0; k < side.beta.size(); ++k) target -= side.beta[k] * net.regressors[k];
  side.beta.resize(0);
  const auto view = [](const RowMatrix& m) {
    return rows_at(m.data(), m.rows(), m.cols(), m.cols());
  };
  const RowMatrix errors =
      imputation_errors({panel.block, view(target), view(net.weights), panel.known_factors}, side,
                        every_entity(panel), execution);
  return target.binaryExpr(errors, [](double y, double e) { return e == e ? y - e : 0; });
}

}  // namespace

// Accelerated proximal steps, which lose their momentum whenever it points uphill.
Refit complete(const ImputationPanel& panel, const Vector& copies, const TimeSide& start,
               const CompletionOptions& options, const Execution& execution) {
  const NetPanel net(panel, copies, start.beta, execution);
  Completion problem(panel, net, copies, options.penalty, execution);
  RowMatrix m = RowMatrix::Zero(net.outcome.rows(), net.outcome.cols());
  if (start.factors.cols() > 0)
    m = problem.scaled(effects_at(panel, net, net.net(start), execution));
  const double enough = options.tolerance * problem.size();
  RowMatrix ahead = m;
  bool converged = false;
  for (Index step = 0, streak = 0; step < kMostProximalSteps && !converged; ++step) {
    execution.poll();
    RowMatrix next = problem.step(ahead);
    ahead -= next;
    m = next - m;
    converged = std::max(ahead.norm(), m.norm()) <= enough;
    streak = inner(ahead, m) > 0 ? 0 : streak + 1;
    ahead = next + streak / (streak + 3.0) * m;
    m = std::move(next);
  }
  Refit fit = net.raw(problem.slopes(), problem.time_effects(m));
  fit.side.factors = problem.factors();
  for (Index t = 0; t < m.cols(); ++t) {
    if (!net.weights.col(t).any()) fit.side.factors.row(t).setConstant(std::nan(""));
  }
  fit.side.penalty.ridges.setConstant(fit.side.factors.cols(), options.penalty / 2);
  fit.has_minimum = converged;
  return fit;
}

}  // namespace eigenpanel
