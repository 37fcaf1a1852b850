// The best linear prediction of a series' hidden periods M from its seen periods O, in two forms.
// With the precision P, which is zero along the known factors, it is -V P_MO z_O, where V is the
// inverse of P_MM. The seen periods alone have the precision P^O = P_OO - P_OM V P_MO.
#pragma once

#include "eigenpanel/covariance/walk.hpp"

namespace eigenpanel::covariance {

class Conditional {
 public:
  virtual ~Conditional() = default;

  // Overwrites the hidden periods of each row z with their predictions, and returns the rows P^O z.
  virtual RowMatrix fill(Rows rows) const = 0;
  // That of P^O. Both are zero in the hidden periods.
  virtual Vector diagonal() const = 0;
};

// From P itself, at a cost in the cube of the hidden periods.
class DenseConditional final : public Conditional {
 public:
  DenseConditional(const RowMatrix& precision, const Positions& hidden);

  RowMatrix fill(Rows rows) const override;
  Vector diagonal() const override;
  const Matrix& doubt() const { return doubt_; }  // V
  double log_det_hidden() const { return log_det_hidden_; }

 private:
  const RowMatrix& precision_;
  const Positions& hidden_;
  RowMatrix hidden_rows_;
  Matrix doubt_;
  double log_det_hidden_ = 0;
};

// For the covariance K + U U', at a cost in proportion to the periods. The prediction is a ridge
// regression on the columns of U, with errors that have the covariance K.
class LowRankConditional final : public Conditional {
 public:
  LowRankConditional(const Calendar& calendar, double ratio, const Matrix& u,
                     const Positions& hidden);

  RowMatrix fill(Rows rows) const override;
  Vector diagonal() const override;

 private:
  const Calendar& calendar_;
  Positions seen_;
  WalkFilter filter_;
  RowMatrix basis_, white_;  // (known factors, U) in all periods, and whitened in the seen ones
  Matrix lower_;             // the root of the regression's normal equations
};

}  // namespace eigenpanel::covariance
