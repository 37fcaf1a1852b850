#include "eigenpanel/inference/weighted_bias.hpp"

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Row l - 1 is one where column s lies within `bandwidth` periods of column s - l.
RowMatrix lags_within(const InferenceOptions& options, Index bandwidth, Index periods) {
  RowMatrix within = RowMatrix::Zero(std::min(bandwidth, periods - 1), periods);
  for (Index lag = 1; lag <= within.rows(); ++lag) {
    for (Index s = lag; s < periods; ++s)
      within(lag - 1, s) = options.distance(s, lag) <= bandwidth;
  }
  return within;
}

// Column t becomes G_i basis_t.
void solve_for_basis(const RowRegressions& rows, Index i, RowMatrix& to) {
  const Index size = rows.basis.rows();
  multiply(rows_at(&rows.inverses(i, 0), size, size, size), rows.basis, to);
}

}  // namespace

// u_is = w_is sum_{s-M <= t < s} (basis_t' G_i basis_s) w_it e_it
RowMatrix dynamic_bias_weights(const RowRegressions& rows, const InferenceOptions& options) {
  const Index size = rows.basis.rows(), periods = rows.basis.cols();
  const RowMatrix within = lags_within(options, options.dynamic_bandwidth, periods);
  RowMatrix u = RowMatrix::Zero(rows.weights.rows(), periods), solved(size, periods);
  Eigen::RowVectorXd own(periods), past(periods);
  for (Index i = 0; i < u.rows() && size > 0 && within.rows() > 0; ++i) {
    solve_for_basis(rows, i, solved);
    for (Index d = 0; d < size; ++d) {
      own = rows.basis.row(d).cwiseProduct(rows.weighted_residuals.row(i));
      past.setZero();
      for (Index lag = 1; lag <= within.rows(); ++lag) {
        const Index count = periods - lag;
        past.tail(count) += within.row(lag - 1).tail(count).cwiseProduct(own.head(count));
      }
      u.row(i) += past.cwiseProduct(solved.row(d)).cwiseProduct(rows.weights.row(i));
    }
  }
  return u;
}

// Each row adds q_is = sum_{|t-s| <= M} w_it e_it w_is e_is (G_i basis_t), for the estimated part
// of the basis, less the part of that which its own regression would absorb.
RowMatrix variance_bias_weights(const RowRegressions& rows, const InferenceOptions& options) {
  const Index size = rows.basis.rows(), periods = rows.basis.cols(), rank = rows.rank;
  const RowMatrix within = lags_within(options, options.serial_bandwidth, periods);
  RowMatrix total = RowMatrix::Zero(rank, periods), q(rank, periods), solved(size, periods);
  RowMatrix along(rank, size), absorbed(rank, periods);
  Eigen::RowVectorXd own(periods);
  for (Index i = 0; i < rows.weights.rows() && rank > 0; ++i) {
    const auto errors = rows.weighted_residuals.row(i);
    solve_for_basis(rows, i, solved);
    for (Index r = 0; r < rank; ++r) {
      q.row(r) = own = solved.row(r).cwiseProduct(errors);
      for (Index lag = 1; lag <= within.rows(); ++lag) {
        const Index count = periods - lag;
        q.row(r).tail(count) += within.row(lag - 1).tail(count).cwiseProduct(own.head(count));
        q.row(r).head(count) += within.row(lag - 1).tail(count).cwiseProduct(own.tail(count));
      }
      q.row(r).array() *= errors.array();
    }
    multiply_transposed(q, rows.basis, along);
    multiply(along, solved, absorbed);
    for (Index r = 0; r < rank; ++r) {
      total.row(r) += q.row(r) - absorbed.row(r).cwiseProduct(rows.weights.row(i));
    }
  }
  return total;
}

}  // namespace eigenpanel
