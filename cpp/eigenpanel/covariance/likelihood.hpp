// The mean and the covariance Omega of the entities' series, by EM. They maximise the normal
// likelihood of the seen cells, in which the target counts as further entities.
//
// Omega is held as a regression of each period on the earlier ones, and each of those is a ridge
// regression among the entities that are seen until then. So only the gaps before an entity's last
// seen period are missing data, and without them or regressors one round is exact.
#pragma once

#include "eigenpanel/covariance/prior.hpp"
#include "eigenpanel/linalg/fixed_point.hpp"

namespace eigenpanel::covariance {

struct Parameters {
  Mean mean;
  RowMatrix whitener;  // R, with the shape of the innovations' rows. The precision is R'R.
};

RowMatrix precision_of(const RowMatrix& whitener);

struct Expectation {
  RowMatrix filled;            // the residuals, with predictions in the hidden cells
  Vector squares, likelihood;  // of each row: z'P^O z, and its logarithmic likelihood
  Vector score;                // of the slopes
  Matrix information;          // likewise, if it was asked for
  std::vector<Matrix> doubts;  // of each cohort, the covariance of its gaps
};

// A small change in the objective, as further moments of (known loadings, innovations) and a
// further score of the slopes.
struct Tilt {
  RowMatrix moments;
  Vector score;
  Matrix information;  // of the slopes before it
};

class Likelihood {
 public:
  Likelihood(const Sample& sample, const Prior& prior, const Execution& execution);

  // At the target.
  Parameters start() const { return {sample_.zero_mean(), target_.rows}; }
  // A row for each series: its known loadings, then its innovations under the target.
  RowMatrix coordinates(const ConstRows& loadings, const ConstRows& series) const;

  Expectation expect(const Parameters& at, bool with_information) const;
  // Returns whether it converged.
  bool maximise(Parameters& at, const FixedPointLimits& limits, const Tilt* tilt = nullptr) const;

 private:
  // One round. An empty `information` is filled, and can then serve further rounds.
  Parameters next(const Parameters& at, Matrix& information, const Tilt* tilt) const;
  Index innovations_before(Index period) const;
  RowMatrix regress_periods(const Expectation& expected, const Tilt* tilt) const;
  Vector scales(const Parameters& at) const;

  const Sample& sample_;
  Prior prior_;
  const Execution& execution_;
  Innovations target_;
};

}  // namespace eigenpanel::covariance
