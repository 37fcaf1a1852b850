// Inner loops that only cpp/eigenpanel/panel/ needs. They are built and chosen with those of
// kernels.hpp, but have their own table, so that a change to it recompiles little.
#pragma once

#include "eigenpanel/base/kernels.hpp"

namespace eigenpanel {

// `rows` rows x_i of `length` >= kRowPadding numbers. `from` and `to` may be the same.
struct RowCopy {
  const double* from;
  Index from_row;
  double* to;
  Index to_row;
  Index rows, length;
  const double* next;  // laid out like `from`, and read next; it is fetched meanwhile
};

// A strip of rows, each to be regressed on a basis of `size` rows with the weights W = max(weights,
// ridge). All matrices here and in the two jobs below are contiguous.
struct WeightedRows {
  const double* weights;
  double ridge;
  Index rows, cols, size;
  // The weighted residuals r of a fit, for the exact curvature in its first `rank` basis rows.
  const double* residuals = nullptr;
  Index rank = 0;
};

// moments = (W * D) basis' + r against_residuals', where D = cells + loadings step. Null cells are
// zero. If the step has any rows (`count`), D is written to `changed`.
struct RowMoments {
  static constexpr Index kScratchPerMoment = 4 * kRowPadding;
  const double *cells, *basis;
  double* moments;
  const double *loadings = nullptr, *step = nullptr;
  Index count = 0;
  double* changed = nullptr;
  const double* against_residuals = nullptr;
};

// With E = cells + coefficients minus_basis: sums += loadings' (W * E), for `count` loadings, and
// residual_sums += coefficients' r. W * E is written to `weighted`, unless that is null.
struct RowRemainders {
  const double *cells, *coefficients, *minus_basis, *loadings;
  Index count;
  double *sums, *residual_sums, *weighted = nullptr;
};

struct PanelKernels {
  // Writes x_i - (x_i . factor) factor - loadings[i] time_effect.
  void (*remove_two_way)(const RowCopy&, const double* factor, const double* loadings,
                         const double* time_effect);
  // `scratch` has kScratchPerMoment numbers for each row of the basis.
  void (*row_moments)(const WeightedRows&, const RowMoments&, double* scratch);
  // Returns the weighted sum of the squares of E, if `weighted` is given.
  double (*row_remainders)(const WeightedRows&, const RowRemainders&);
};

extern const PanelKernels* panel_kernels;

}  // namespace eigenpanel
