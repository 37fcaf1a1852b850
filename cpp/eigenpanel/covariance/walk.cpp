#include "eigenpanel/covariance/walk.hpp"

#include <cmath>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/panel/thin_products.hpp"

namespace eigenpanel::covariance {
namespace {

constexpr double kRevealed = 1e-11;  // of a known factor of norm one, beyond the earlier periods

}  // namespace

WalkFilter::WalkFilter(const Vector& times, double ratio) : gains_(Vector::Zero(times.size())) {
  for (Index t = 1; t < times.size(); ++t) {
    const double doubt = gains_[t - 1] + ratio * (times[t] - times[t - 1]);
    gains_[t] = doubt / (1 + doubt);
  }
}

void WalkFilter::whiten(Rows series) const {
  Eigen::RowVectorXd level = Eigen::RowVectorXd::Zero(series.cols());
  for (Index t = 0; t < series.rows(); ++t) {
    series.row(t) -= level;
    level += gains_[t] * series.row(t);
    series.row(t) *= std::sqrt(1 - gains_[t]);
  }
}

void WalkFilter::whiten_transposed(Rows series) const {
  Eigen::RowVectorXd later = Eigen::RowVectorXd::Zero(series.cols());
  for (Index t = series.rows() - 1; t >= 0; --t) {
    series.row(t) = std::sqrt(1 - gains_[t]) * series.row(t) + gains_[t] * later;
    later -= series.row(t);
  }
}

Vector WalkFilter::precision_diagonal() const {
  Vector diagonal(gains_.size());
  double later = 0;
  for (Index t = gains_.size() - 1; t >= 0; --t) {
    const double kept = 1 - gains_[t];
    diagonal[t] = kept + gains_[t] * gains_[t] * later;
    later = kept + kept * kept * later;
  }
  return diagonal;
}

RowMatrix whitened_rows(const Calendar& calendar, double ratio, const ConstRows& rows) {
  const WalkFilter filter(calendar.times, ratio);
  RowMatrix known = calendar.known, columns = rows.transpose();
  filter.whiten(known);
  filter.whiten(columns);
  RowMatrix white = columns.transpose();
  project_rows_off(orthonormal_basis(known), white);
  return white;
}

// Recursive residuals: Givens rotations clear the known factors from one row of L^-1 after another.
Innovations innovations_of(const Calendar& calendar, double ratio) {
  const Index periods = calendar.periods(), known = calendar.known.cols();
  RowMatrix rows(periods, known + periods), held = RowMatrix::Zero(known, known + periods);
  rows << calendar.known, RowMatrix::Identity(periods, periods);
  WalkFilter(calendar.times, ratio).whiten(rows);
  Innovations found{RowMatrix(periods, periods), {}};
  for (Index t = 0; t < periods; ++t) {
    Eigen::RowVectorXd row = rows.row(t);
    bool reveals = false;
    for (Index j = 0; j < known && !reveals; ++j) {
      if (held(j, j) == 0) {
        if ((reveals = std::abs(row[j]) > kRevealed)) held.row(j) = row;
        continue;
      }
      const double norm = std::hypot(held(j, j), row[j]), c = held(j, j) / norm, s = row[j] / norm;
      const Eigen::RowVectorXd turned = c * held.row(j) + s * row;
      row = c * row - s * held.row(j);
      held.row(j) = turned;
    }
    if (reveals) continue;
    found.rows.row(found.periods.size()) = row.tail(periods);
    found.periods.push_back(t);
  }
  found.rows.conservativeResize(found.periods.size(), periods);
  return found;
}

}  // namespace eigenpanel::covariance
