#include "eigenpanel/covariance/conditional.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel::covariance {
namespace {

// Relative. If the seen periods leave a known factor undetermined, this keeps its coefficient
// finite.
constexpr double kJitter = 1e-13;

Positions others_than(const Positions& hidden, Index periods) {
  Positions seen;
  for (Index t = 0; t < periods; ++t) {
    if (!std::binary_search(hidden.begin(), hidden.end(), t)) seen.push_back(t);
  }
  return seen;
}

Matrix root_of(Matrix gram) {
  gram.diagonal() *= 1 + kJitter;
  if (auto lower = cholesky(gram)) return std::move(*lower);
  throw EstimationError("the covariance of the series is singular; the data may have overflowed");
}

}  // namespace

DenseConditional::DenseConditional(const RowMatrix& precision, const Positions& hidden)
    : precision_(precision),
      hidden_(hidden),
      hidden_rows_(rows_at_positions<RowMatrix>(precision, hidden)) {
  Matrix block = rows_at_positions<Matrix>(hidden_rows_.transpose(), hidden);
  block.diagonal().array() += kJitter * precision.diagonal().mean();
  const Matrix lower = root_of(std::move(block));
  doubt_ = solve_cholesky(lower, Matrix::Identity(lower.rows(), lower.rows()));
  for (Index m = 0; m < lower.rows(); ++m) log_det_hidden_ += 2 * std::log(lower(m, m));
}

RowMatrix DenseConditional::fill(Rows rows) const {
  for (const Index t : hidden_) rows.col(t).setZero();
  RowMatrix pulls(rows.rows(), rows.cols());
  multiply(rows, precision_, pulls);
  if (hidden_.empty()) return pulls;
  const Matrix filled = -product(doubt_, rows_at_positions<Matrix>(pulls.transpose(), hidden_));
  multiply(filled.transpose(), hidden_rows_, pulls, Update::kAdd);
  for (Index m = 0; m < filled.rows(); ++m) {
    rows.col(hidden_[m]) = filled.row(m).transpose();
    pulls.col(hidden_[m]).setZero();
  }
  return pulls;
}

Vector DenseConditional::diagonal() const {
  RowMatrix solved(hidden_rows_.rows(), hidden_rows_.cols());
  multiply(doubt_, hidden_rows_, solved);
  Vector left = precision_.diagonal();
  for (Index m = 0; m < solved.rows(); ++m) {
    left -= solved.row(m).cwiseProduct(hidden_rows_.row(m)).transpose();
  }
  for (const Index t : hidden_) left[t] = 0;
  return left;
}

LowRankConditional::LowRankConditional(const Calendar& calendar, double ratio, const Matrix& u,
                                       const Positions& hidden)
    : calendar_(calendar),
      seen_(others_than(hidden, calendar.periods())),
      filter_(rows_at_positions<Matrix>(calendar.times, seen_), ratio),
      basis_(calendar.periods(), calendar.known.cols() + u.cols()) {
  basis_ << calendar.known, u;
  white_ = rows_at_positions<RowMatrix>(basis_, seen_);
  filter_.whiten(white_);
  RowMatrix gram = RowMatrix::Identity(basis_.cols(), basis_.cols());
  gram.diagonal().head(calendar.known.cols()).setConstant(kJitter * kJitter);
  add_column_gram(white_, gram);
  lower_ = root_of(gram);
}

// What the regression leaves is K P^O z, of which P^O z is the noise and the rest is the walk.
RowMatrix LowRankConditional::fill(Rows rows) const {
  const Index count = rows.rows(), last = seen_.size() - 1;
  RowMatrix noise = rows_at_positions<RowMatrix>(rows.transpose(), seen_);
  filter_.whiten(noise);
  RowMatrix coefficients(basis_.cols(), count), fitted(basis_.rows(), count);
  multiply(white_.transpose(), noise, coefficients);
  coefficients = solve_cholesky(lower_, coefficients);
  multiply(white_, coefficients, noise, Update::kSubtract);
  filter_.whiten_transposed(noise);
  multiply(basis_, coefficients, fitted);

  const auto walk = [&](Index k) {
    return rows.col(seen_[k]) - (fitted.row(seen_[k]) + noise.row(k)).transpose();
  };
  const Vector& times = calendar_.times;
  RowMatrix pulls = RowMatrix::Zero(count, rows.cols());
  for (Index t = 0, next = 0; t < rows.cols(); ++t) {
    if (next <= last && seen_[next] == t) {
      pulls.col(t) = noise.row(next++).transpose();
      continue;
    }
    const Index before = std::max<Index>(next - 1, 0), after = std::min(next, last);
    const double span = times[seen_[after]] - times[seen_[before]];
    const double share = span > 0 ? (times[t] - times[seen_[before]]) / span : 0;
    rows.col(t) = fitted.row(t).transpose() + (1 - share) * walk(before) + share * walk(after);
  }
  return pulls;
}

Vector LowRankConditional::diagonal() const {
  RowMatrix explained(white_.rows(), white_.cols());
  multiply(white_, solve_lower(lower_, Matrix::Identity(lower_.rows(), lower_.rows())).transpose(),
           explained);
  filter_.whiten_transposed(explained);
  const Vector own = filter_.precision_diagonal();
  Vector left = Vector::Zero(basis_.rows());
  for (Index k = 0; k < own.size(); ++k) left[seen_[k]] = own[k] - explained.row(k).squaredNorm();
  return left;
}

}  // namespace eigenpanel::covariance
