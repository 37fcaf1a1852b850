#include "eigenpanel/small_sample/error_model.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/decompositions.hpp"

namespace eigenpanel {
namespace {

constexpr double kLargestErrorStep = 1;  // in a log variance
constexpr double kRhoDifference = 1e-7;

// L = -(dW / d rho) W^-1, which is (L e)_t = own_t e_t + past_t (W^-1 e)_(t-1).
class RhoDerivative {
 public:
  RhoDerivative(const Pattern& pattern, double rho, const Whitening& whitening)
      : whitening_(whitening), own_(pattern.length()), past_(pattern.length()) {
    const Whitening at(pattern.gaps, rho), next(pattern.gaps, rho + kRhoDifference);
    for (Index t = 0; t < own_.size(); ++t) {
      own_[t] = (1 - next.own()[t] / at.own()[t]) / kRhoDifference;
      const double carry = next.previous()[t] / next.own()[t] - at.previous()[t] / at.own()[t];
      past_[t] = t == 0 ? 0
                        : carry / kRhoDifference * whitening.own()[t] *
                              pattern.root_weights[t - 1] / pattern.root_weights[t];
    }
  }

  const Vector& diagonal() const { return own_; }

  // The sum over the rows of e'(L + L')e.
  double quadratic_form(const ConstRows& e, const Vector& squares_by_period) const {
    RowMatrix raw = e;
    whitening_.undo(raw);
    const Index rest = own_.size() - 1;
    double sum = own_.dot(squares_by_period);
    for (Index i = 0; i < e.rows(); ++i) {
      sum += e.row(i).tail(rest).cwiseProduct(raw.row(i).head(rest)).dot(past_.tail(rest));
    }
    return 2 * sum;
  }

  // Each row q becomes (L + L')q.
  void symmetric_times(const RowMatrix& q, Rows to) const {
    const Index length = own_.size();
    RowMatrix raw = q;
    whitening_.undo(raw);
    for (Index j = 0; j < q.rows(); ++j) {
      for (Index t = 0; t < length; ++t) to(j, t) = t + 1 < length ? past_[t + 1] * q(j, t + 1) : 0;
    }
    whitening_.undo_transposed(to);
    for (Index j = 0; j < q.rows(); ++j) {
      for (Index t = 0; t < length; ++t) {
        to(j, t) += 2 * own_[t] * q(j, t) + (t > 0 ? past_[t] * raw(j, t - 1) : 0);
      }
    }
  }

  // The sum of the squares of L + L' off its diagonal.
  double off_diagonal_squares() const {
    double sum = 0, variance = 0;  // of (W^-1 e)_t for white e
    for (Index t = 0; t < own_.size(); ++t) {
      sum += 2 * past_[t] * past_[t] * variance;
      const double previous = whitening_.previous()[t], own = whitening_.own()[t];
      variance = (1 + previous * previous * variance) / (own * own);
    }
    return sum;
  }

 private:
  const Whitening& whitening_;
  Vector own_, past_;
};

// With A_j the whitened derivative of the errors' covariance, a cohort adds e'A_j e - tr(M A_j) s^2
// to score j, and s^2 (tr(M A_j M A_k) - tr(M A_j) tr(M A_k) / d) to the information.
void add_error_scores(const WhitenedFit& whole, Index g, const RowMatrix& shapes, bool with_rho,
                      double* score, Rows information) {
  const CohortFit& fit = whole.of(g);
  if (fit.free < 2) return;
  const Pattern& pattern = whole.cohorts().all[g].pattern;
  const ConstRows e = whole.residuals(g);
  const Index count = shapes.rows(), size = fit.basis.rows(), length = pattern.length();
  Vector squares = Vector::Zero(length);
  for (Index i = 0; i < e.rows(); ++i) squares += e.row(i).cwiseAbs2().transpose();

  RowMatrix diagonals = pattern.gather(shapes), moved(count * size, length);
  Vector forms = row_dots(diagonals, squares.transpose());
  for (Index j = 0; j < count * size; ++j) {
    moved.row(j) = fit.basis.row(j % size).cwiseProduct(diagonals.row(j / size));
  }
  double off_diagonal = 0;
  if (with_rho) {
    const RhoDerivative derivative(pattern, whole.point().errors.rho, fit.whitening);
    diagonals.row(0) = 2 * derivative.diagonal().transpose();
    forms[0] = derivative.quadratic_form(e, squares);
    derivative.symmetric_times(fit.basis, moved.topRows(size));
    off_diagonal = derivative.off_diagonal_squares();
  }
  RowMatrix within = row_dots(moved, fit.basis), products = row_dots(diagonals, diagonals);
  products(0, 0) += off_diagonal;
  if (size > 0) {
    const RowsMap moved_flat = in_rows_of(size * length, moved);
    const RowsMap within_flat = in_rows_of(size * size, within);
    products += row_dots(within_flat, within_flat) - 2 * row_dots(moved_flat, moved_flat);
  }
  Vector traces(count);
  for (Index j = 0; j < count; ++j) {
    traces[j] = diagonals.row(j).sum() - within.middleRows(j * size, size).trace();
    score[j] += forms[j] - traces[j] * fit.variance();
    for (Index k = 0; k <= j; ++k) {
      information(j, k) += fit.variance() * (products(j, k) - traces[j] * traces[k] / fit.free);
    }
  }
}

}  // namespace

ErrorStep score_error_model(const WhitenedFit& fit, bool with_rho) {
  const ErrorModel& errors = fit.point().errors;
  const Index degree = errors.variance.size(), count = 1 + degree;
  RowMatrix shapes = RowMatrix::Zero(count, fit.cohorts().periods);
  shapes.bottomRows(degree) = variance_shapes(fit.cohorts().places, degree);
  Vector sums = fit.cohorts().sum(fit.execution(), count + count * count, [&](Index g, double* to) {
    add_error_scores(fit, g, shapes, with_rho, to, rows_at(to + count, count, count, count));
  });
  sums /= 2 * fit.variance();
  RowsMap summed = rows_at(&sums[count], count, count, count);
  mirror_lower(summed);
  Matrix information = summed;
  Vector score = sums.head(count);
  for (Index j = 0; j < count; ++j) {
    information(j, j) += kErrorPriorPrecision;
    score[j] -= kErrorPriorPrecision * (j == 0 ? errors.rho : errors.variance[j - 1]);
  }

  Vector change = least_squares(information, score);
  const double rho = std::clamp(errors.rho + change[0], -kLargestRho, kLargestRho);
  if (rho != errors.rho + change[0]) {
    change[0] = rho - errors.rho;
    score -= change[0] * information.col(0);
    change.tail(degree) =
        least_squares(information.bottomRightCorner(degree, degree), score.tail(degree));
  }
  change *= std::min(1.0, kLargestErrorStep / change.cwiseAbs().maxCoeff());
  return {change, inner_product(change, product(information, change))(0, 0)};
}

}  // namespace eigenpanel
