#include "eigenpanel/small_sample/error_moments.hpp"

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/small_sample/error_model.hpp"

namespace eigenpanel {
namespace {

// Row j holds moment j's total; its derivatives in the true variance's coefficients; minus those in
// gamma; and each equation's derivative in coefficient j.
struct ErrorMomentColumns {
  Index moments, regressors;
  Index slopes() const { return moments; }
  Index responses() const { return moments + regressors; }
  Index count() const { return moments + 2 * regressors; }
};

// For each row b, the diagonal of M diag(b) M: the mean of the e_t^2 if the errors' variance is b.
RowMatrix residual_variances(const RowMatrix& basis, const ConstRows& rows) {
  RowMatrix out = rows, scaled(basis.rows(), basis.cols());
  for (Index j = 0; j < rows.rows(); ++j) {
    for (Index r = 0; r < basis.rows(); ++r) scaled.row(r) = basis.row(r).cwiseProduct(rows.row(j));
    const RowMatrix within = row_product(row_dots(scaled, basis), basis) - 2 * scaled;
    for (Index r = 0; r < basis.rows(); ++r) out.row(j) += within.row(r).cwiseProduct(basis.row(r));
  }
  return out;
}

}  // namespace

ErrorMoments::ErrorMoments(const WhitenedFit& fit, Index regressors)
    : regressors_(regressors),
      shapes_(variance_shapes(fit.cohorts().places, fit.point().errors.variance.size())),
      scores_(RowMatrix::Zero(fit.cohorts().entities, 1 + shapes_.rows())) {}

void ErrorMoments::add_cohort(const WhitenedFit& whole, Index g, const Terms& terms,
                              const Vector& unexplained, double* to) {
  const Cohort& c = whole.cohorts().all[g];
  const CohortFit& fit = whole.of(g);
  const RowsMap e = whole.residuals(g);
  const Index degree = shapes_.rows(), length = e.cols();
  const ErrorMomentColumns columns{1 + degree, regressors_};
  RowsMap sums = rows_at(to, columns.moments, columns.count(), columns.count());

  // Each moment is half of e'(its gradient in e).
  RowMatrix gradients(columns.moments * c.size, length);
  double mean = 0;
  for (Index t = 1; t < length; ++t) {
    if (c.pattern.gaps[t] == 1) mean -= fit.basis.col(t).dot(fit.basis.col(t - 1)) / fit.free;
  }
  gradients.topRows(c.size) = -2 * mean * e;
  for (Index t = 1; t < length; ++t) {
    for (Index i = 0; i < c.size && c.pattern.gaps[t] == 1; ++i) {
      gradients(i, t) += e(i, t - 1), gradients(i, t - 1) += e(i, t);
    }
  }
  const RowMatrix shapes = c.pattern.gather(shapes_);
  const RowMatrix variances = residual_variances(fit.basis, shapes);
  RowMatrix centred = shapes;
  for (Index j = 0; j < degree; ++j) {
    centred.row(j).array() -= variances.row(j).sum() / fit.free;
    for (Index i = 0; i < c.size; ++i) {
      gradients.row((1 + j) * c.size + i) = 2 * e.row(i).cwiseProduct(centred.row(j));
    }
  }
  for (Index j = 0; j < columns.moments; ++j) {
    for (Index i = 0; i < c.size; ++i) {
      const double moment = gradients.row(j * c.size + i).dot(e.row(i)) / 2;
      scores_(c.first + i, j) = moment / unexplained[i];
      sums(j, 0) += moment;
    }
  }
  multiply_transposed(in_rows_of(c.cells(), gradients), terms.z,
                      sums.middleCols(columns.slopes(), regressors_), Update::kAdd);
  sums.block(1, 1, degree, degree) += fit.variance() * row_dots(centred, variances);
  sums.bottomRightCorner(degree, regressors_) +=
      fit.variance() *
      (row_dots(variances, terms.square_weights) + row_dots(shapes, terms.by_variance));
}

void ErrorMoments::finish(const WhitenedFit& fit, const double* totals, RowMatrix& scores) {
  const Index degree = shapes_.rows();
  const ErrorMomentColumns columns{1 + degree, regressors_};
  const Matrix sums = rows_at(totals, columns.moments, columns.count(), columns.count());
  serial_total_ = sums(0, 0);
  serial_slopes_ = sums.row(0).segment(columns.slopes(), regressors_);

  const double prior = 2 * fit.variance() * kErrorPriorPrecision;
  Matrix information = sums.block(1, 1, degree, degree);
  information.diagonal().array() += prior;
  // A fitted variance that is too high acts on the equations as a true one that is too low.
  const Matrix through = -least_squares(information, sums.bottomRightCorner(degree, regressors_));
  shift = inner_product(through, sums.col(0).tail(degree) - prior * fit.point().errors.variance);
  jacobian = inner_product(through, sums.block(1, columns.slopes(), degree, regressors_));
  multiply(scores_.rightCols(degree), RowMatrix(through), scores, Update::kAdd);
}

double ErrorMoments::serial_statistic(const RowMatrix& scores, const Matrix& inverse,
                                      const Vector& equations) const {
  const Vector through_gamma = inner_product(inverse, serial_slopes_);
  Vector own = scores_.col(0) - row_dots(scores, through_gamma.transpose()).col(0);
  own.array() -= own.mean();
  return (serial_total_ - through_gamma.dot(equations)) / own.norm();
}

}  // namespace eigenpanel
