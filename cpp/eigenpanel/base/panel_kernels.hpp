// Inner loops that only panel/, weighted/ and small_sample/ need. They are built and chosen with
// those of kernels.hpp, but have their own table, so that a change to it recompiles little.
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

// A strip of rows, each to be regressed on a basis of `size` rows with the weights W. All matrices
// here and in the two jobs below are contiguous, and only their columns from `first` to `end`
// count.
struct WeightedRows {
  const double* weights;
  Index rows, cols, first, end, size;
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

// The rows of one pattern, as weighted/pattern_projection.hpp describes them. Each has `cells`
// observed columns of the panel's `cols`, at least one, and is padded to `width`.
struct PatternRows {
  Index rows, cells, width, cols;
  Index size, rank, known;  // the series of the basis, the factors among them, the known loadings
  const Index* columns;     // their places, in rising order; the padding has any valid ones
  const double* roots;      // of their weights
  double *triangle, *whitened;
  double *residuals, *loadings, *moments, *pull;
  double* room;  // for (2 rank + known) width + 3 size numbers
};

// Finds the triangle and the whitened basis.
struct PatternWhitening {
  const double *basis, *ridges;
};

// Finds the residuals, loadings, moments and pull of sum_j a_j values_j - row_basis effects, and
// adds to the last three members. `lanes` has a padded row of partial sums for the squared
// residuals, and one for their product with each variable but the first.
struct PatternFit {
  Index variables;
  const double *a, *values, *row_basis, *effects;
  double *lanes, *coefficient_squares, *pull;
};

// Row k of `fitted` gets the products of the whitened basis with each row of variable k.
struct PatternRegressions {
  Index count;
  const double* values;
  double* fitted;
  Index fitted_row;
};

// With X for a variable and Y for those products, adds loadings' (X - Y whitened) to its part of
// `linear`, and (Y triangle)' residuals to the factors' rows in its part of `exact`.
struct PatternCouplings {
  Index count;
  const double *values, *fitted;
  Index fitted_row;
  double *linear, *exact;
};

// For each s <= t of `count` columns, the block of that pair gains scalars[t, s] common. With
// `crossed`, which has four blocks for each column, it also gains the products, entry by entry, of
// the first of t with the third of s, and of the second of t with the fourth of s.
struct PairBlocks {
  const Index* columns;  // their places, in rising order
  Index count, stride;   // of the scalars
  Index length;          // of a block, which is padded
  Index band;            // the block of the places (p, q) is number p (band + 1) + p - q
  const double *scalars, *common, *crossed;
  double* blocks;
};

// Contiguous rows, whose cells of weight zero may hold anything. `from` and `to` may be the same.
struct ObservedRows {
  const double *from, *weights;
  double* to;
  Index rows, cols;
};

// left right, for `count` columns of left and as many rows of right.
struct RowTerms {
  const double *left = nullptr, *right = nullptr;
  Index count = 0;
};

struct PanelKernels {
  // Writes x_i - (x_i . factor) factor - loadings[i] time_effect.
  void (*remove_two_way)(const RowCopy&, const double* factor, const double* loadings,
                         const double* time_effect);
  // `scratch` has kScratchPerMoment numbers for each row of the basis.
  void (*row_moments)(const WeightedRows&, const RowMoments&, double* scratch);
  // Returns the weighted sum of the squares of E, if `weighted` is given.
  double (*row_remainders)(const WeightedRows&, const RowRemainders&);
  void (*add_pair_blocks)(const PairBlocks&);
  void (*whiten_pattern)(const PatternRows&, const PatternWhitening&);
  void (*fit_pattern)(const PatternRows&, const PatternFit&);
  void (*regress_pattern)(const PatternRows&, const PatternRegressions&);
  void (*couple_pattern)(const PatternRows&, const PatternCouplings&);

  // `multiply` and `multiply_transposed` where each entry is a run of `lanes` numbers, a multiple
  // of kRowPadding, one for each of as many matrices. The rows of b and c must be contiguous.
  void (*multiply_lanes)(const ProductOperands&, Index rows, Index cols, Index lanes);
  void (*multiply_lanes_transposed)(const ProductOperands&, Index rows, Index cols, Index lanes);
  // to = a * u - b * v, number by number. It must overlap none of them.
  void (*subtract_products)(const double* a, const double* u, const double* b, const double* v,
                            double* to, Index size);

  // Writes the rows less both products, with zeros where the weight is zero.
  void (*subtract_on_observed)(const ObservedRows&, const RowTerms&, const RowTerms&);
  // to[i * step] = sum_t w_it x_it, and the same with x_it^2. The w may have either sign.
  void (*row_sums)(const double* w, const double* x, Index rows, Index cols, double* to,
                   Index step);
  void (*row_squares)(const double* w, const double* x, Index rows, Index cols, double* to,
                      Index step);
};

extern const PanelKernels* panel_kernels;

}  // namespace eigenpanel
