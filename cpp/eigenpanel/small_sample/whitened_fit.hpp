// The factors and effects that fit Y - beta.X best once each entity's series is whitened.
//
// Entity i has e_i = M W (u_i - G'l_i), where u_i is its row of Y - beta.X, l_i its known loadings,
// W its filter, and M the projector off the whitened factors, known and estimated. The sum of
// squares is a function of the time side (F; G) alone, which Newton's method minimises.
//
// With a ridge, the time side minimises the penalised sum of ridge.hpp instead. The fit at that
// time side still has the plain M and e, which the penalty does not bias, but its loadings are the
// shrunk ones, which stay bounded where a factor is nearly constant on a spell.
#pragma once

#include "eigenpanel/linalg/conjugate_gradients.hpp"
#include "eigenpanel/small_sample/cohorts.hpp"
#include "eigenpanel/small_sample/projector.hpp"

namespace eigenpanel {

// AR(1) errors whose innovations have a log variance of `variance` times `variance_shapes`.
struct ErrorModel {
  double rho = 0;
  Vector variance;
};

// The Legendre polynomials of degree 1 to `degree` (at most 2) in calendar time, as rows.
RowMatrix variance_shapes(const IndexVector& places, Index degree);

struct TrialPoint {
  Vector gamma;  // Y - beta.X is variable 0 less gamma times the others
  ErrorModel errors;
  RowMatrix time_side;  // the rows of F, then those of G
};

struct CohortFit : Projector {
  RowMatrix loadings;  // a row for each of the cohort's: the estimated ones, then the known
  RowMatrix moments;   // their sum of squares and products
  RowMatrix pull;      // loadings' residuals, unless the cohort has a single row
  PerLane squares;

  PerLane variance() const { return squares * per_free; }
};

class WhitenedFit {
 public:
  WhitenedFit(const Cohorts& cohorts, Index rank, const Vector& ridge, const Execution& execution);

  // Fits the entities' own terms, with the time side as given.
  void evaluate(TrialPoint point);
  // Also fits the time side, from that of `point`, until the sum of squares could fall by less than
  // `tolerance` error variances. False if it ran out of steps, as when the factors diverge.
  bool minimise(TrialPoint point, double tolerance);

  // Approaches H^-1 b for the exact Hessian H of half the sum of squares, until what is left of
  // b'H^-1 b is small beside total - b'H^-1 b. With a ridge H need not be definite, so the
  // Gauss-Newton matrix stands in for it; the residual is still that of H.
  CgSolution respond(const ConstRows& b, const CgLimits& limits) const;
  // The multiple of a step in the time side that turns the factors no further than is safe.
  double safe_share(const RowMatrix& step) const;

  const Cohorts& cohorts() const { return cohorts_; }
  const Execution& execution() const { return execution_; }
  Index rank() const { return rank_; }
  bool shrinks() const { return ridge_.size() > 0; }
  Index sides() const { return rank_ + cohorts_.loading_count; }
  const TrialPoint& point() const { return point_; }
  const CohortFit& of(Index cohort) const { return fits_[cohort]; }
  RowsMap residuals(Index cohort) const;
  double squares() const { return squares_; }
  double variance() const { return squares_ / degrees_; }
  const RowMatrix& descent() const { return descent_; }  // minus the gradient of half the squares
  // The mean over a cohort's periods of w_t (sum_i w_it l_i l_i')^-1, for all loadings l_i.
  RowMatrix loading_inverse(Index cohort) const;

 private:
  enum class Curvature { kExact, kGaussNewton };

  void set_time_side();
  void fit_cohorts(TrialPoint point, bool is_penalised);
  bool descend(double tolerance);
  Projector projector_on(const Pattern& pattern) const;
  void fit_cohort(Index cohort, const RowMatrix& mix, double* sums);
  RowMatrix period_weights(const Pattern& pattern) const;
  void invert_periods() const;
  RowMatrix precondition(RowMatrix residual) const;
  void add_hessian_by_moments(Index cohort, const RowMatrix& step, Curvature, double* sums) const;
  void add_hessian_by_row(Index cohort, const RowMatrix& step, Curvature, double* sums) const;
  RowMatrix hessian_times(const RowMatrix& step, Curvature) const;
  CgSolution solve(const ConstRows& b, const CgLimits& limits, Curvature) const;

  const Cohorts& cohorts_;
  const Execution& execution_;
  Index rank_;
  Vector ridge_;
  bool is_penalised_ = false;  // only within `minimise`; `squares_` then includes the penalty
  RowMatrix ridge_moments_;    // and this holds sum_i w_i l_i l_i'
  TrialPoint point_;
  Vector period_scales_;
  RowMatrix all_factors_;  // the known ones, then the estimated
  Projector whole_;
  std::optional<Colouring> whole_colouring_;
  std::vector<CohortFit> fits_;
  Pages residuals_;
  double squares_ = 0, degrees_ = 0;
  RowMatrix descent_;
  mutable RowMatrix period_inverses_;  // a row for each period, or one for all; empty until needed
  int steps_allowed_;
};

}  // namespace eigenpanel
