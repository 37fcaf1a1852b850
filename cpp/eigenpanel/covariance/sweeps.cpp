#include "eigenpanel/covariance/sweeps.hpp"

#include <cmath>

#include "eigenpanel/covariance/conditional.hpp"
#include "eigenpanel/linalg/conjugate_gradients.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/fixed_point.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel::covariance {
namespace {

// The unknowns are the slopes, and then the residuals of the hidden cells.
class Sweeps {
 public:
  Sweeps(const Sample& sample, const Prior& prior, const Execution& execution)
      : sample_(sample), prior_(prior), execution_(execution), slopes_(sample.regressors.size()) {
    for (const Cohort& cohort : sample.cohorts) {
      for (Index i = cohort.rows.begin; i < cohort.rows.end(); ++i) {
        for (const Index t : cohort.hidden) hidden_.push_back(i * sample.outcome.cols() + t);
      }
    }
  }

  Index size() const { return slopes_ + hidden_.size(); }

  Vector scales() const {
    Vector each = Vector::Ones(size());
    for (Index k = 0; k < slopes_; ++k) {
      each[k] = sample_.regressors[k].norm() / std::sqrt(sample_.outcome.size());
    }
    return each / std::sqrt(prior_.variance * (1 + prior_.ratio));
  }

  // The first sweep predicts each cohort from those before it, which are filled by then.
  Vector next(const Vector& x, bool is_first) const {
    RowMatrix z = residuals(x);
    for (const Cohort& cohort : sample_.cohorts) {
      if (cohort.hidden.empty()) continue;
      execution_.poll();
      Vector weights = sample_.weights;
      weights.segment(cohort.rows.begin, is_first ? z.rows() - cohort.rows.begin : cohort.rows.size)
          .setZero();
      fill(cohort, weights, z);
    }
    Vector better = x;
    if (slopes_ > 0) better.head(slopes_) += slope_step(z);
    for (std::size_t c = 0; c < hidden_.size(); ++c) better[slopes_ + c] = z.data()[hidden_[c]];
    return better;
  }

  Swept result(const FixedPoint& found) const {
    RowMatrix z = residuals(found.x);
    RowMatrix effects = centre_rows(sample_.loadings, sample_.weights, z);
    return {{found.x.head(slopes_), std::move(effects)}, z.transpose() / unit(), found.converged};
  }

 private:
  double unit() const { return std::sqrt(prior_.strength * prior_.variance); }

  RowMatrix residuals(const Vector& x) const {
    RowMatrix z = sample_.residuals({x.head(slopes_), sample_.zero_mean().effects});
    for (std::size_t c = 0; c < hidden_.size(); ++c) z.data()[hidden_[c]] = x[slopes_ + c];
    return z;
  }

  void fill(const Cohort& cohort, const Vector& weights, RowMatrix& z) const {
    RowMatrix others = z;
    const RowMatrix effects = centre_rows(sample_.loadings, weights, others);
    const auto loadings = sample_.loadings.middleRows(cohort.rows.begin, cohort.rows.size);
    auto own = z.middleRows(cohort.rows.begin, cohort.rows.size);
    multiply(loadings, effects, own, Update::kSubtract);
    LowRankConditional(sample_.calendar, prior_.ratio, others.transpose() / unit(), cohort.hidden)
        .fill(own);
    multiply(loadings, effects, own, Update::kAdd);
  }

  RowMatrix whitened(RowMatrix rows) const {
    centre_rows(sample_.loadings, sample_.weights, rows);
    return whitened_rows(sample_.calendar, prior_.ratio, rows) / unit();
  }

  // The objective is also log det(I + Z Z') for whitened rows. That is concave in Z Z', so
  // generalised least squares with the present I + Z Z' lowers it.
  Vector slope_step(const RowMatrix& z) const {
    const RowMatrix white = whitened(z);
    RowMatrix gram = RowMatrix::Identity(z.rows(), z.rows());
    add_row_gram(white, gram);
    const Matrix inverse = least_squares(Matrix(gram.selfadjointView<Eigen::Lower>()),
                                         Matrix::Identity(z.rows(), z.rows()));
    std::vector<RowMatrix> x;
    for (const RowMatrix& regressor : sample_.regressors) x.push_back(whitened(regressor));
    Matrix information(slopes_, slopes_);
    Vector score(slopes_);
    RowMatrix weighted(z.rows(), z.cols());
    for (Index k = 0; k < slopes_; ++k) {
      multiply(inverse, x[k], weighted);
      score[k] = inner(weighted, white);
      for (Index j = 0; j < slopes_; ++j) information(j, k) = inner(weighted, x[j]);
    }
    return least_squares(information, score);
  }

  const Sample& sample_;
  const Prior& prior_;
  const Execution& execution_;
  Index slopes_;
  Positions hidden_;
};

}  // namespace

Swept sweep(const Sample& sample, const Prior& prior, const Vector& slopes, double tolerance,
            const Execution& execution) {
  const Sweeps sweeps(sample, prior, execution);
  Vector start = Vector::Zero(sweeps.size());
  start.head(slopes.size()) = slopes;
  const auto round = [&](const Vector& x) { return sweeps.next(x, false); };
  return sweeps.result(
      find_fixed_point(round, sweeps.next(start, true), sweeps.scales(), {tolerance}));
}

}  // namespace eigenpanel::covariance
