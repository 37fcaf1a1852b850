// The weighted regression of each of some variables on the known effects of a grid. Those are
// estimated again jointly with any factors. Removing them first gives coordinates in which the
// variables are orthonormal, and shows which regressors they absorb.
//
// Only the coefficients are stored. The residuals are formed again whenever a strip is read, which
// costs less than writing them to memory.
#pragma once

#include <functional>

#include "eigenpanel/weighted/backends.hpp"
#include "eigenpanel/weighted/row_grams.hpp"

namespace eigenpanel {

class KnownEffects {
 public:
  // Returns some rows of a variable, one after another, with anything at all on missing cells. It
  // may write them to `room`. Threads call it at once.
  using Source = std::function<const double*(Index variable, Span rows, double* room)>;

  // Called once at most, and only for effects that need the general solvers.
  using Backends = std::function<const WeightedBackends&()>;

  // The grid's own variables are not used, and it must outlive this.
  KnownEffects(const GridPanel& grid, const Backends& backends, Index variables, Source source,
               const Execution& execution);

  const GridPanel& grid() const { return grid_; }
  const RowGrams& row_grams() const { return grams_; }
  const Vector& raw_squares() const { return raw_squares_; }
  const Matrix& moments() const { return moments_; }  // of the residuals
  // A row for each variable: the coefficients of one row of the grid after another, or else those
  // of one column after another.
  RowMatrix coefficients(bool of_rows) const;

  // These read the source again.
  // A row of `to` for each variable's residuals. They are zero on missing cells.
  void read(Span rows, RowMatrix& to) const;
  // The moments of mixing * residuals, and those themselves.
  Matrix mixed_moments(const Matrix& mixing, const Execution& execution) const;
  PagedMatrix mixed(const Matrix& mixing, const Execution& execution) const;

 private:
  struct Room;
  // Of what the rows' regressions leave.
  struct RowsRemoved {
    RowMatrix couplings;  // for each variable, laid out like its steps
    Matrix moments;
    Vector squares_before;
  };
  template <class Work>
  Vector sum_over_strips(const Execution& execution, Index size, Work&& work) const;
  void factorise_rows(const Execution& execution);
  RowsRemoved regress_rows(const Execution& execution);
  void add_steps(const RowMatrix& steps, const Execution& execution);

  void read_variable(Index j, Span rows, double* to) const;
  Eigen::Map<RowMatrix> own_of(Index j, Span rows);
  Matrix sum_mixed_moments(const Matrix& mixing, const Execution& execution) const;

  const GridPanel& grid_;
  Source source_;
  RowGrams grams_;
  RowMatrix own_, steps_;  // a row for each variable: the rows' coefficients, and the columns'
  bool has_coefficients_ = false;
  Vector raw_squares_;
  Matrix moments_;
};

}  // namespace eigenpanel
