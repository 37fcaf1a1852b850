// The sum of squares as a function of the column parameters alone. Given those, the coefficients
// and the rows' loadings are a linear regression, so one descent moves them all at once.
#pragma once

#include <memory>

#include "eigenpanel/optimize/search_space.hpp"
#include "eigenpanel/weighted/projection.hpp"

namespace eigenpanel {

// That regression at one point. Its normal equations cost a pass over the panel for each regressor,
// so nearby points share them, and a point may leave a small step of the coefficients pending.
class WeightedPoint {
 public:
  // With the coefficients held at `a`.
  WeightedPoint(const WeightedPanel& panel, const WeightedFit& setting, RowMatrix parameters,
                Vector a);
  // With the best coefficients in `space`, for which `theta` is a guess.
  WeightedPoint(const WeightedPanel& panel, const WeightedFit& setting, RowMatrix parameters,
                const SearchSpace& space, Vector theta);

  // The point whose columns are these plus `step`, which should lower the value by `gain`.
  WeightedPoint moved(const RowMatrix& step, double gain) const;

  // The same coefficients with other parameters.
  WeightedPoint at(RowMatrix parameters) const;

  // Whether the normal equations are those of an earlier point.
  bool is_borrowing() const { return drift_ > 0; }
  // Forms this point's own.
  void refresh();

  const WeightedPanel& panel() const { return *panel_; }
  const Projection& projection() const { return *projection_; }
  const Vector& theta() const { return theta_; }  // empty if the coefficients are held
  const Vector& a() const { return a_; }
  // What the pending step gains, and the value and minus half its gradient after that step.
  double pending_gain() const { return pending_.squaredNorm(); }
  double value() const { return projection_->value() - pending_gain(); }
  // That value in the terms in which points compare: with the inflation, if the fit is shrunk.
  double objective() const { return value() * projection_->inflation(); }
  RowMatrix descent() const;
  // The C for which free coefficients take C'C from the curvature in the columns.
  const Projection::Couplings& couplings() const;

  // The norm of the rounding error in the target.
  double rounding() const;
  // Of theta from OLS, relative to that of the nearest point within the bounds.
  double distance() const;
  // The mean square of the factor part over the whole grid, over that of what it explains on the
  // observed cells. Both are net of the known effects.
  double growth() const;

 private:
  struct NormalEquations;

  void regress(double negligible);
  Matrix whitening_within_bounds(const Matrix& moments) const;

  const WeightedPanel* panel_;
  const SearchSpace* space_ = nullptr;
  Vector theta_, a_, pending_;
  std::unique_ptr<Projection> projection_;
  std::shared_ptr<NormalEquations> equations_;  // null without free coefficients
  double drift_ = 0;                            // of the factors, since those were formed
};

}  // namespace eigenpanel
