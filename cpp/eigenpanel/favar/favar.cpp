#include "eigenpanel/favar/favar.hpp"

#include <algorithm>

namespace eigenpanel::factors {

bool FavarModel::is_observed(Index series) const {
  return std::find(observed.begin(), observed.end(), series) != observed.end();
}

bool FavarModel::is_slow(Index series) const {
  return std::find(slow.begin(), slow.end(), series) != slow.end();
}

Index packed_size(const FavarModel& model) {
  const Index n = model.n_states();
  return n * (1 + n * model.lags) + n * n + model.n_series * (n + 2) + model.lags * n;
}

Vector pack(const FavarParameters& p) {
  Vector row(p.var.coefficients.size() + p.var.covariance.size() + p.loadings.size() +
             2 * p.noise.size() + p.origin.size());
  row << p.var.coefficients.reshaped(), p.var.covariance.reshaped(), p.loadings.reshaped(),
      p.intercepts, p.noise, p.origin.reshaped();
  return row;
}

FavarParameters unpack(const FavarModel& model, const double* row) {
  const auto take = [&row](Index rows, Index cols) -> Matrix {
    row += rows * cols;
    return Eigen::Map<const Matrix>(row - rows * cols, rows, cols);
  };
  const Index n = model.n_states(), series = model.n_series;
  // The items of a braced list are evaluated in order.
  return {{take(n, 1 + n * model.lags), take(n, n)},
          take(series, n),
          take(series, 1),
          take(series, 1),
          take(model.lags, n)};
}

void pin_observed(const FavarModel& model, FavarParameters& parameters) {
  Index state = model.n_factors;
  for (const Index series : model.observed) {
    parameters.loadings.row(series) = Vector::Unit(model.n_states(), state++);
    parameters.noise[series] = 0;
  }
}

Matrix columns_of(const ConstRows& z, const std::vector<Index>& columns) {
  Matrix chosen(z.rows(), columns.size());
  for (Index j = 0; j < chosen.cols(); ++j) chosen.col(j) = z.col(columns[j]);
  return chosen;
}

}  // namespace eigenpanel::factors
