#include "eigenpanel/unit_roots/dickey_fuller.hpp"

#include <cmath>
#include <utility>

#include "eigenpanel/linalg/gram_schmidt.hpp"

namespace eigenpanel {
namespace {

constexpr double kDependentTerm = 1e-11;  // of a column's length

}  // namespace

void find_complete_rows(const double* y, Index periods, Index lags, std::vector<Index>& rows) {
  rows.clear();
  for (Index t = 0, run = 0; t < periods; ++t) {
    run = std::isnan(y[t]) ? 0 : run + 1;
    if (run > lags + 1) rows.push_back(t);
  }
}

Matrix deterministic_terms(Index periods, Index terms) {
  Matrix columns = Matrix::Ones(periods, terms);
  if (terms > 1) columns.col(1).setLinSpaced(-1, 1);
  return columns;
}

DickeyFuller::DickeyFuller(Matrix shared, const DickeyFullerOptions& options, bool divides_by_rows)
    : shared_(std::move(shared)), options_(options), divides_by_rows_(divides_by_rows) {}

double DickeyFuller::statistic(const double* y) {
  const Index lags = options_.lags;
  find_complete_rows(y, shared_.rows(), lags, rows_);
  const Index count = rows_.size();
  if (count <= shared_.cols() + lags + 1) return std::nan("");
  if (rows_ != basis_rows_) {
    basis_rows_ = rows_;
    basis_.resize(count, shared_.cols());
    for (Index j = 0; j < shared_.cols(); ++j) {
      for (Index r = 0; r < count; ++r) basis_(r, j) = shared_(rows_[r], j);
    }
    floors_ = kDependentTerm * basis_.colwise().norm();
    basis_.conservativeResize(count, orthonormalise_above(basis_, floors_));
  }

  // The tested term comes last but for dy_t, so its t ratio can be read off the triangle.
  own_.resize(count, lags + 2);
  for (Index r = 0; r < count; ++r) {
    const double* now = y + rows_[r];
    for (Index j = 1; j <= lags; ++j) own_(r, j - 1) = now[-j] - now[-j - 1];
    own_(r, lags) = now[-1], own_(r, lags + 1) = now[0] - now[-1];
  }
  floors_.setConstant(lags + 2, kDependentTerm * own_.col(lags).norm());
  if (options_.tests_last_lag) own_.col(lags).swap(own_.col(lags - 1));
  for (auto column : own_.colwise()) {
    for (const auto& shared : basis_.colwise()) column -= shared.dot(column) * shared;
  }
  if (orthonormalise_above(own_, floors_, &upper_) < lags + 2) return std::nan("");
  const Index divisor = divides_by_rows_ ? count : count - basis_.cols() - lags - 1;
  return upper_(lags, lags + 1) / upper_(lags + 1, lags + 1) * std::sqrt(divisor);
}

void draw_walk(Random& random, const double* like, Index periods, double* walk) {
  double level = 0;
  for (Index t = 0; t < periods; ++t) {
    if (t > 0) level += random.normal();
    walk[t] = std::isnan(like[t]) ? like[t] : level;
  }
}

}  // namespace eigenpanel
