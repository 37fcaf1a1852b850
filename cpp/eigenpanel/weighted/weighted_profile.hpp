// The profile objective with weights or missing cells. There is no closed form for the factors, so
// each evaluation minimises over them, starting from those of the point before.
#pragma once

#include <optional>
#include <vector>

#include "eigenpanel/profile/objective.hpp"
#include "eigenpanel/weighted/patience.hpp"
#include "eigenpanel/weighted/projection.hpp"

namespace eigenpanel {

// The variables of coordinates.hpp, zero on missing cells, with the longer side as rows.
struct WeightedPanel {
  WeightedDesign design;
  PagedMatrix variables;  // a row for each
  Matrix moments;

  Index rows() const { return design.weights.rows(); }
  Index cols() const { return design.weights.cols(); }
  ConstRowsMap variable(Index j) const { return rows_at(&variables(j, 0), rows(), cols(), cols()); }
  // About `count` evenly spaced rows, weighted up to stand for all.
  WeightedPanel sample(Index count) const;
  // sum_j a_j Z_j
  void combine(const Vector& a, RowMatrix& to) const;
};

// The weighted inner products of the rows of mixing * variables.
Matrix weighted_moments(const Matrix& mixing, const PagedMatrix& variables,
                        const PagedMatrix& weights);

class WeightedProfile final : public Objective {
 public:
  WeightedProfile(const WeightedPanel& panel, const Execution& execution);

  // The ridge of WeightedFit, from the next evaluation on.
  void set_ridge(double ridge) { setting_.ridge = ridge; }
  double ridge() const { return setting_.ridge; }

  // The next evaluation starts from these column parameters, of which `rank` rows are factors.
  void restart(Index rank, RowMatrix columns);
  // Until the next restart, evaluations throw Hopeless once this runs out.
  void set_patience(const Patience& patience) { patience_ = patience; }
  // Hands over the last evaluation, and returns to it.
  Projection take_projection() { return std::move(*projection_); }
  void resume(const Vector& a, Projection projection) {
    a_ = a;
    pending_step_.reset();
    projection_ = std::move(projection);
  }
  // The inner products of the Z_j once those factors are removed.
  Matrix moments_without_factors() const;

  double value(const Vector& a) override;
  void expect_decrease(double decrease) override { at_stake_ = decrease; }
  bool is_rough() const override { return at_stake_ > 0; }
  double final_value(const Vector& a, double) override;
  Derivatives derivatives() override;
  double resolution() const override;
  Derivatives derivatives_to(double tolerance);

  // At the point last given to `value`.
  const Projection& projection() const { return *projection_; }
  bool has_converged() const { return has_converged_; }
  // The sum of the squared fitted values of the missing cells.
  double extrapolation() const;

 private:
  Vector gradient() const;
  void move_anchor();
  double rounding() const { return 8 * kEpsilon * a_.norm(); }

  const WeightedPanel& panel_;
  WeightedFit setting_;
  Patience patience_;
  double at_stake_ = 0, last_value_ = 0;
  Vector a_;
  std::optional<Projection> projection_;
  std::optional<RowMatrix> pending_step_;  // from `projection_` to the minimum
  bool has_converged_ = false;
  // Where evaluations start: the columns at `anchor_a_`, moved along their derivatives in a.
  RowMatrix anchor_;
  Vector anchor_a_;
  std::vector<RowMatrix> slopes_, slope_residuals_;
  Matrix hessian_;
};

}  // namespace eigenpanel
