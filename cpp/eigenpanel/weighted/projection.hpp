// Variable projection for a weighted low-rank fit with known effects on both sides:
//
//   cell (i, t) is fitted by  c_i . (f_t, phi_t) + psi_i . g_t,  with phi and psi known.
//
// Given the column parameters (f_t, g_t), each row's c_i is a small regression, so the sum of
// squares is a function of the column parameters alone. This class holds those parameters and the
// penalties. A back end does the regressions: grid_projection.hpp or pattern_projection.hpp.
#pragma once

#include <functional>
#include <optional>

#include "eigenpanel/weighted/weighted_panel.hpp"

namespace eigenpanel {

// What stays fixed during a minimisation.
struct WeightedFit {
  const Execution* execution;
  Index rank = 0;
  // For least squares: every cell of the grid also counts this much, times its row's mean weight,
  // towards a fit of zero. So a minimum exists, however small it is.
  double ridge = 0;
  Shrinkage shrinkage = {};
  // If given, the back end adds its work here, in units of which a core does about two billion a
  // second. A search that counts these does not depend on the clock.
  std::shared_ptr<double> work = nullptr;
};

class Projection {
 public:
  enum class Curvature { kGaussNewton, kExact };
  using Preconditioner = std::function<RowMatrix(RowMatrix)>;

  virtual ~Projection() = default;

  // Fits every row of sum_j a_j Z_j, and finds the value and its derivatives.
  void fit(const Vector& a);

  const WeightedFit& setting() const { return setting_; }
  Index rank() const { return setting_.rank; }
  // The rows of f', made orthonormal, then those of g'. Steps and gradients are in these terms.
  const RowMatrix& columns() const { return columns_; }
  const RowMatrix& basis() const { return basis_; }  // (f, phi)', orthonormal
  // What a projection is made from: the columns, with shrunk factors at their own scale.
  RowMatrix parameters() const { return with_scales(columns_); }
  RowMatrix parameters_after(const RowMatrix& step) const { return with_scales(columns_ + step); }
  const Vector& scales() const { return scales_; }  // the eigenvalues of F'F, if it shrinks
  const Vector& ridges() const { return ridges_; }  // on each coefficient of a row of weight one

  // S, with the ridges' part. The objective is this times the inflation, and the derivatives below
  // are those of the objective over this point's inflation.
  double value() const { return value_; }
  double residual_squares() const { return sums_.squares; }
  double inflation() const { return setting_.shrinkage.inflation(scales_); }
  const RowMatrix& half_gradient() const { return half_gradient_; }
  const Vector& scores() const { return sums_.scores; }  // <Z_k, residuals>, for each regressor
  // Sums over the whole grid, with the rows' weights: of the squared fitted values, and of the
  // products of the factors' loadings net of the known ones.
  double fitted_squares() const { return fitted_squares_; }
  Matrix net_loading_moments() const;
  // What the penalty on the factors adds to the diagonal of each column's normal equations.
  Vector column_ridges() const;

  // For a shrunk fit: parameters with the same fitted values and the least penalty, and the gain.
  struct Rebalanced {
    RowMatrix parameters;
    double gain;
  };
  Rebalanced rebalanced() const;
  // Keeps the shrunk loadings, and makes all further regressions least squares with this ridge.
  void drop_shrinkage(double ridge);

  // The change in half the gradient, once the rows have adjusted, when the columns gain `step`.
  RowMatrix times(const RowMatrix& step, Curvature curvature) const;
  // Roughly the inverse of that, with `damping` added to the factors' diagonal entries. Its steps
  // avoid the directions that change nothing. It must not outlive this.
  virtual Preconditioner preconditioner(double damping) const { return column_by_column(damping); }
  // The preconditioner that lets each column adjust alone.
  Preconditioner column_by_column(double damping) const;
  // The inverse of each column's own Gram matrix, as a row.
  RowMatrix column_inverses(double damping = 0) const;
  double largest_column_gram() const { return column_grams().maxCoeff(); }

  // Every row's regression on the basis, for each variable from `first` on.
  struct RowRegressions {
    Index first = 0;
    RowMatrix coefficients;  // in the back end's own order
    Matrix explained;        // the inner products of the variables' fitted values
  };
  virtual RowRegressions regress_rows(Index first) const = 0;
  // As a row for each of those variables: the change in half the gradient when the fitted values
  // gain that variable, under either curvature.
  struct Couplings {
    RowMatrix linear, exact;
  };
  virtual Couplings couple(const RowRegressions& regressions) const = 0;

  // The largest entry of the inverse of any row's Gram matrix.
  virtual double largest_row_inverse() const = 0;
  // vectors E'E, for the residuals E.
  virtual RowMatrix residual_gram_times(const RowMatrix& vectors) const = 0;

 protected:
  Projection(const WeightedShape& shape, const WeightedFit& setting, RowMatrix parameters);

  struct RowSums {
    double squares = 0;  // of the residuals
    Vector scores;
    Vector coefficient_squares;  // of each of the c_i, with the rows' weights
    Matrix loading_moments;      // of (loadings, psi), likewise
    RowMatrix pull;              // (loadings, psi)' times the weighted residuals
  };
  // Prepares the rows' regressions with the present ridges.
  virtual void factorise_rows() = 0;
  virtual RowSums fit_rows(const Vector& a) = 0;
  // `times` and the columns' packed Gram matrices, without the penalties.
  virtual RowMatrix rows_times(const RowMatrix& step, Curvature curvature) const = 0;
  virtual RowMatrix sum_column_grams() const = 0;

  // What the penalties and the damping add to the diagonal in each column.
  Vector added_diagonal(double damping) const;
  void remove_idle_directions(RowMatrix& step) const;
  void count_work(double work) const {
    if (setting_.work) *setting_.work += work;
  }
  bool is_exact(Curvature curvature) const { return curvature == Curvature::kExact && rank() > 0; }

 private:
  void diagonalise_factors();
  void orthonormalise_basis();
  RowMatrix with_scales(RowMatrix columns) const;
  const RowMatrix& column_grams() const;
  void add_penalty_curvature(const RowMatrix& step, Curvature curvature, RowMatrix& to) const;
  RowMatrix solve_along_factors(const RowMatrix& b, double damping) const;
  Vector shares() const { return scales_.array() / (1 + scales_.array()); }

  const WeightedShape& shape_;
  WeightedFit setting_;
  RowMatrix columns_, basis_, half_gradient_;
  Vector scales_, ridges_;
  RowSums sums_;
  double value_ = 0, fitted_squares_ = 0;
  mutable RowMatrix column_grams_;
};

}  // namespace eigenpanel
