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
      : lanes_(pattern.lanes), rest_(pattern.width() - lanes_.count), colouring_(whitening) {
    own_ = pattern.by_gap([&](Index gap) {
      const GapFilter at(gap, rho), next(gap, rho + kRhoDifference);
      return (1 - next.own / at.own) / kRhoDifference;
    });
    const Vector carry = pattern.by_gap([&](Index gap) {
      const GapFilter at(gap, rho), next(gap, rho + kRhoDifference);
      return (next.previous / next.own - at.previous / at.own) / kRhoDifference;
    });
    const auto roots = pattern.root_weights.array();
    past_ = carry.array().tail(rest_) * whitening.own().array().tail(rest_) * roots.head(rest_) /
            roots.tail(rest_);
  }

  const Vector& diagonal() const { return own_; }

  // The sum over the rows and lanes of e'(L + L')e.
  double quadratic_form(const ConstRows& e, const Vector& squares_by_period) const {
    const RowMatrix raw = colouring_.times(e);
    double sum = own_.dot(squares_by_period);
    for (Index i = 0; i < e.rows(); ++i) {
      sum += e.row(i).tail(rest_).cwiseProduct(raw.row(i).head(rest_)).dot(past_);
    }
    return 2 * sum;
  }

  // Each row q becomes (L + L')q.
  void symmetric_times(const RowMatrix& q, Rows to) const {
    const RowMatrix raw = colouring_.times(q);
    to.rightCols(lanes_.count).setZero();
    for (Index j = 0; j < q.rows(); ++j) {
      to.row(j).head(rest_) = q.row(j).tail(rest_).cwiseProduct(past_.transpose());
    }
    colouring_.apply_transposed(to);
    for (Index j = 0; j < q.rows(); ++j) {
      to.row(j) += 2 * q.row(j).cwiseProduct(own_.transpose());
      to.row(j).tail(rest_) += raw.row(j).head(rest_).cwiseProduct(past_.transpose());
    }
  }

  // The sum of the squares of L below its diagonal.
  PerLane below_diagonal_squares() const {
    const Vector carried = colouring_.variances().head(rest_).cwiseProduct(past_);
    return lanes_.dot(carried.transpose(), past_.transpose());
  }

 private:
  Lanes lanes_;
  Index rest_;  // cells after the first period, which are those of `past_`
  Colouring colouring_;
  Vector own_, past_;
};

// With A_j the whitened derivative of the errors' covariance, a cohort adds e'A_j e - tr(M A_j) s^2
// to score j, and s^2 (tr(M A_j M A_k) - tr(M A_j) tr(M A_k) / d) to the information.
void add_error_scores(const WhitenedFit& whole, Index g, const RowMatrix& shapes, bool with_rho,
                      double* score, Rows information) {
  const CohortFit& fit = whole.of(g);
  if (fit.free.maxCoeff() < 2) return;
  const Pattern& pattern = whole.cohorts().all[g].pattern;
  const Lanes& lanes = pattern.lanes;
  const ConstRows e = whole.residuals(g);
  const Index count = shapes.rows(), size = fit.basis.rows(), width = pattern.width();
  Vector squares = Vector::Zero(width);
  for (Index i = 0; i < e.rows(); ++i) squares += e.row(i).cwiseAbs2().transpose();

  RowMatrix diagonals = pattern.gather(shapes), moved(count * size, width);
  Vector forms = row_dots(diagonals, squares.transpose());
  for (Index j = with_rho ? size : 0; j < count * size; ++j) {
    moved.row(j) = fit.basis.row(j % size).cwiseProduct(diagonals.row(j / size));
  }
  RowMatrix products = RowMatrix::Zero(count, count * lanes.count);
  if (with_rho) {
    const RhoDerivative derivative(pattern, whole.point().errors.rho, fit.whitening);
    diagonals.row(0) = 2 * derivative.diagonal().transpose();
    forms[0] = derivative.quadratic_form(e, squares);
    derivative.symmetric_times(fit.basis, moved.topRows(size));
    products.topLeftCorner(1, lanes.count) = derivative.below_diagonal_squares().matrix();
  }
  RowMatrix within = lanes.dots(moved, fit.basis);
  const auto update_lower_products = [&](const ConstRows& rows, Update update) {
    for (Index j = 0; j < rows.rows(); ++j) {
      lanes.multiply_transposed(rows.row(j), rows.topRows(j + 1),
                                products.block(j, 0, 1, (j + 1) * lanes.count), update);
    }
  };
  update_lower_products(in_rows_of(size * width, moved), Update::kSubtract);
  products *= 2;
  update_lower_products(diagonals, Update::kAdd);
  update_lower_products(in_rows_of(size * within.cols(), within), Update::kAdd);
  const PerLane variance = fit.variance();
  std::vector<PerLane> traces(count);
  for (Index j = 0; j < count; ++j) {
    traces[j] = lanes.sum(diagonals.row(j));
    for (Index r = 0; r < size; ++r) traces[j] -= lanes.entry(within, j * size + r, r);
    score[j] += forms[j] - (traces[j] * variance).sum();
    for (Index k = 0; k <= j; ++k) {
      const auto crossed = products.row(j).segment(k * lanes.count, lanes.count).array();
      information(j, k) += (variance * (crossed - traces[j] * traces[k] * fit.per_free)).sum();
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
