// The innermost loops, which are built once for each instruction set from cpp/kernels/. They take
// plain pointers, because no inline code of Eigen's may be shared between instruction sets.
#pragma once

#include <cstddef>

namespace eigenpanel {

using Index = std::ptrdiff_t;

// Rows that the kernels call padded have a multiple of this many numbers, the last ones zero.
constexpr Index kRowPadding = 4;
constexpr Index padded(Index size) { return (size + kRowPadding - 1) / kRowPadding * kRowPadding; }

// c = a b, or c += sign a b, with `depth` terms in each sum. Each `_row` or `_col` is the step in
// memory from one row or column to the next.
struct ProductOperands {
  const double* a;
  Index a_row, a_col;
  const double* b;
  Index b_row;
  double* c;
  Index c_row;
  Index depth;
  double sign;
  bool overwrite;
};

struct Kernels {
  const char* instruction_set;

  // Into rows x cols entries of c; with `lower`, those above the diagonal may be left out.
  void (*multiply)(const ProductOperands&, Index rows, Index cols, bool lower);
  // The same with b' in place of b. The rows of a must be contiguous.
  void (*multiply_transposed)(const ProductOperands&, Index rows, Index cols, bool lower);
  // `multiply` for `count` pairs of b and c, each b_step and c_step after the one before.
  void (*multiply_many)(ProductOperands, Index rows, Index cols, Index count, Index b_step,
                        Index c_step);

  // Reduces the symmetric `a` to tridiagonal form, and destroys it. Row k of `reflectors` becomes
  // v_k, of the reflection I - v_k v_k'. Both have padded rows, and `scratch` has three of zeros.
  void (*tridiagonalise)(double* a, Index size, double* reflectors, double* scratch,
                         double* diagonal, double* off_diagonal);
  // Applies those reflections to `count` vectors, first to last if `transposed`.
  void (*reflect)(const double* reflectors, Index size, double* vectors, Index count,
                  bool transposed);
  // Moves the `count` largest eigenvalues of a tridiagonal matrix of norm one to the front of its
  // diagonal d. `e` holds the squares of the entries beside d. False if they did not converge.
  bool (*leading_values)(double* d, double* e, Index size, Index count);

  // to[i, s] = sum_l band[l - 1, s] from[i, s - l], for `count` rows of `width` numbers. The band
  // must be zero where that leaves a row, and `lags` finite numbers must precede `from`.
  void (*add_up_lags)(const double* band, Index lags, Index width, const double* from, Index count,
                      double* to);
  // For `count` padded rows e_i, and the columns s from `first` on: adds e_is e_i,s-l to
  // by_period[l * step + s] for l = 0..lags, and the sum of the e_is^2 to by_row[i].
  void (*add_autocovariances)(const double* e, Index count, Index width, Index first, Index lags,
                              double* by_period, Index step, double* by_row);

  // Copies `size` numbers, and returns whether all of them are finite.
  bool (*copy_and_check)(const double* from, double* to, Index size);
  // to = from where the weight is positive and zero elsewhere, even where `from` is NaN. Returns
  // its weighted sum of squares.
  double (*copy_observed)(const double* from, const double* weights, double* to, Index size);
  // to = max(weights, least) x
  void (*weigh)(const double* weights, double least, const double* x, double* to, Index size);

  // Inverts the Gram matrix whose lower triangle is every `step`-th number of `packed`. A direction
  // that the weights do not see gets zero, which leaves its coefficient at zero.
  void (*invert_packed)(const double* packed, Index step, Index size, double* inverse);
  // to = inverse * b, for `count` of each that follow one another.
  void (*apply_inverses)(const double* inverses, Index size, Index count, const double* b,
                         double* to);
};

// The kernels in use. Only `use_instruction_set` changes them.
extern const Kernels* kernels;

}  // namespace eigenpanel
