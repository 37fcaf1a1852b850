#include "eigenpanel/small_sample/error_moments.hpp"

#include <utility>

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
RowMatrix residual_variances(const Projector& projector, const ConstRows& rows) {
  const RowMatrix& basis = projector.basis;
  const Lanes& lanes = projector.lanes;
  RowMatrix out = rows, scaled(basis.rows(), basis.cols());
  for (Index j = 0; j < rows.rows(); ++j) {
    for (Index r = 0; r < basis.rows(); ++r) scaled.row(r) = basis.row(r).cwiseProduct(rows.row(j));
    const RowMatrix within = lanes.product(lanes.dots(scaled, basis), basis) - 2 * scaled;
    for (Index r = 0; r < basis.rows(); ++r) out.row(j) += within.row(r).cwiseProduct(basis.row(r));
  }
  return out;
}

// The gradient in each row e of e'L e less its mean.
RowMatrix serial_gradients(const Pattern& pattern, const Projector& projector, const ConstRows& e) {
  const Lanes& lanes = pattern.lanes;
  const Index rest = pattern.width() - lanes.count;
  const RowMatrix follows =
      pattern.by_gap([](Index gap) { return gap == 1 ? 1.0 : 0.0; }).tail(rest).transpose();
  RowMatrix neighbours = RowMatrix::Zero(1, rest);
  for (const auto& q : projector.basis.rowwise()) {
    neighbours += q.head(rest).cwiseProduct(q.tail(rest));
  }
  RowMatrix gradients = lanes.scaled(2 * lanes.dot(neighbours, follows) * projector.per_free, e);
  for (Index i = 0; i < e.rows(); ++i) {
    gradients.row(i).tail(rest) += e.row(i).head(rest).cwiseProduct(follows.row(0));
    gradients.row(i).head(rest) += e.row(i).tail(rest).cwiseProduct(follows.row(0));
  }
  return gradients;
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
  const Lanes& lanes = fit.lanes;
  const Index degree = shapes_.rows();
  const ErrorMomentColumns columns{1 + degree, regressors_};
  RowsMap sums = rows_at(to, columns.moments, columns.count(), columns.count());

  // Each moment is half of e'(its gradient in e).
  RowMatrix gradients(columns.moments * c.size, e.cols());
  gradients.topRows(c.size) = serial_gradients(c.pattern, fit, e);
  const RowMatrix shapes = c.pattern.gather(shapes_);
  const RowMatrix variances = residual_variances(fit, shapes);
  RowMatrix centred = shapes;
  for (Index j = 0; j < degree; ++j) {
    lanes.add(-lanes.sum(variances.row(j)) * fit.per_free, centred.row(j));
    for (Index i = 0; i < c.size; ++i) {
      gradients.row((1 + j) * c.size + i) = 2 * e.row(i).cwiseProduct(centred.row(j));
    }
  }
  RowMatrix doubled(columns.moments, lanes.count);
  c.for_members([&](Index m, Index i, Index lane) {
    if (lane == 0) {
      lanes.multiply_transposed(
          rows_at(gradients.row(i).data(), columns.moments, e.cols(), c.cells()), e.row(i),
          doubled);
    }
    for (Index j = 0; j < columns.moments; ++j) {
      scores_(c.first + m, j) = doubled(j, lane) / 2 / unexplained[m];
      sums(j, 0) += doubled(j, lane) / 2;
    }
  });
  multiply_transposed(in_rows_of(c.cells(), gradients), terms.z,
                      sums.middleCols(columns.slopes(), regressors_), Update::kAdd);
  const RowMatrix expected = lanes.scaled(fit.variance(), variances);
  sums.block(1, 1, degree, degree) += row_dots(centred, expected);
  sums.bottomRightCorner(degree, regressors_) +=
      row_dots(expected, terms.square_weights) +
      row_dots(lanes.scaled(fit.variance(), shapes), terms.by_variance);
}

void ErrorMoments::finish(const WhitenedFit& fit, const double* totals, const Clusters& clusters,
                          RowMatrix& scores) {
  scores_ = clusters.scores(std::move(scores_));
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
