// With lags of the outcome, the equations lean on the error model. These moments of the residuals
// test that the errors are uncorrelated, and carry the noise in their variance into the equations.
#pragma once

#include "eigenpanel/small_sample/clusters.hpp"
#include "eigenpanel/small_sample/whitened_fit.hpp"

namespace eigenpanel {

// Moment 0 is e'L e, where L moves a series on by one period, and moment j is the sum of e_t^2
// times shape j of the variance. Each is less its mean, which is a multiple of e'e.
class ErrorMoments {
 public:
  ErrorMoments() = default;
  ErrorMoments(const WhitenedFit& fit, Index regressors);

  // What a cohort knows of the equations, with a row for each regressor.
  struct Terms {
    ConstRows z;               // its cells, less both sides of the fit
    ConstRows square_weights;  // of the e_t^2 in the equation
    ConstRows by_variance;     // what else the equation's mean gains from the variance in period t
  };
  Index sum_size() const { return (scores_.cols() + 2 * regressors_) * scores_.cols(); }
  void add_cohort(const WhitenedFit& fit, Index g, const Terms& terms, const Vector& unexplained,
                  double* sums);
  // Takes the totals, and subtracts the variance's part from each cluster's `scores`.
  void finish(const WhitenedFit& fit, const double* sums, const Clusters& clusters,
              RowMatrix& scores);

  // What refitting the variance would add to the equations, and to their Jacobian.
  Vector shift;
  Matrix jacobian;

  // Standard normal if the errors are uncorrelated. `inverse` is that of the whole Jacobian.
  double serial_statistic(const RowMatrix& scores, const Matrix& inverse,
                          const Vector& equations) const;

 private:
  Index regressors_ = 0;
  RowMatrix shapes_;
  RowMatrix scores_;  // a row for each entity, over one less its leverage
  Vector serial_slopes_;
  double serial_total_ = 0;
};

}  // namespace eigenpanel
