// Solving the estimating equations. With lags, gamma_0 alone changes the sum of their coefficients,
// and the other equations are solved at each value of it, which leaves one equation in one unknown.
#pragma once

#include "eigenpanel/small_sample/equations.hpp"

namespace eigenpanel {

// The equations at a point, with all but the first solved to first order.
struct Reduced {
  TrialPoint point;
  Equations equations;
  Vector to_path;      // the step that solves the others
  Vector tangent;      // the step that keeps them solved as gamma_0 rises by one
  Vector combination;  // of the equations, whose value is `value`
  Matrix others;       // the inverse of their Jacobian, with a zero first row and column
  double value = 0;    // falls by `slope` as gamma_0 rises by one
  double slope = 0;
  double squares = 0;
  bool is_settled = false;
  bool is_lost = false;  // the other equations lead to explosive lags, and have no root here

  double place() const { return point.gamma[0]; }
  // How far the other equations are from zero there, in the metric of this point.
  double gain_of(const Reduced& there) const;
};

class EquationSolver {
 public:
  // With `scans`, the first equation is left to `find_root`. Otherwise `settle` solves them all.
  EquationSolver(WhitenedFit& fit, const Dynamics& dynamics, bool scans);

  // Newton's method from `start` for the equations that are not scanned.
  Reduced settle(TrialPoint start);
  // The same after gamma_0 has moved by `step`, or by less if the others' root is lost there. There
  // is nothing if it is lost close by.
  std::optional<Reduced> advance(const Reduced& from, double step);

  // The first place where the equation falls through zero, going from `start` the way that its sign
  // points, or else the other way. Without one, the place where it comes closest to zero.
  struct Root {
    Reduced at;
    bool exists = false;
    double last_step = 0;  // from `at` to the root
  };
  Root find_root(const Reduced& start);

  // The equation jumps where two factors trade places, and may then fall through zero again. This
  // finds such roots between `first` and a sum of one. It returns the place of the last, and puts
  // in `best` the one with the highest likelihood, if that is not `first`.
  double find_later_roots(const Reduced& first, std::optional<Reduced>& best);

  // The sum of the lags' coefficients, and the range of gamma_0 in which it is sought.
  double lag_sum(double place) const { return sum_at_zero_ + sum_slope_ * place; }
  double sum_slope() const { return sum_slope_; }
  double limit(int side) const { return side < 0 ? lowest_ : highest_; }
  double stride() const { return stride_; }

  Vector correction;  // added to the equations

 private:
  Reduced reduce(bool factors_settled) const;
  TrialPoint moved(const Reduced& from, const Vector& step) const;
  Vector safe_step(const Reduced& from) const;
  bool improve(Reduced& at);  // by one step of Newton's method, if it can
  bool is_explosive(const Vector& gamma) const;
  bool is_negligible(double gain) const;
  Root scan(Reduced at, int side, std::vector<Reduced>& closest);
  Root close_in(Reduced positive, Reduced negative);
  Reduced turning_point(Reduced falling, Reduced rising);

  WhitenedFit& fit_;
  const Dynamics& dynamics_;
  Index first_;  // of the equations that `settle` solves
  double sum_at_zero_ = 0, sum_slope_ = 0, lowest_ = 0, highest_ = 0, stride_ = 0;
  double most_growth_ = 1;  // of a shock, in one period
};

}  // namespace eigenpanel
