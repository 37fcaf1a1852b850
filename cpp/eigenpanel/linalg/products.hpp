// Matrix products without packing, for operands that are small or thin. A general product copies
// both operands first, which costs more than the arithmetic when one side has a few columns.
#pragma once

#include <utility>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

enum class Update { kAssign, kAdd, kSubtract };

// A read-only view of any stored matrix, block or transpose.
struct Strided {
  template <class Derived>
  Strided(const Eigen::DenseBase<Derived>& m)  // implicit, like Eigen::Ref
      : data(m.derived().data()),
        rows(m.rows()),
        cols(m.cols()),
        row_step(m.derived().rowStride()),
        col_step(m.derived().colStride()) {}

  double operator()(Index i, Index j) const { return data[i * row_step + j * col_step]; }
  Strided transposed() const {
    Strided turned = *this;
    std::swap(turned.rows, turned.cols);
    std::swap(turned.row_step, turned.col_step);
    return turned;
  }

  const double* data;
  Index rows, cols, row_step, col_step;
};

// c = a b, or c += a b, or c -= a b. Vectorised along the rows of b and c, so those should be long.
void multiply(const Strided& a, const ConstRows& b, Rows c, Update update = Update::kAssign);

// c = a b for `count` pairs, each b_step and c_step numbers further on than the one before.
void multiply_many(const Strided& a, const ConstRows& b, Rows c, Index count, Index b_step,
                   Index c_step);

// c = a b', or += or -=. Vectorised along the rows of a and b.
void multiply_transposed(const ConstRows& a, const ConstRows& b, Rows c,
                         Update update = Update::kAssign);

// c += a'a and c += a a'. Only the lower triangle of c is meaningful afterwards.
void add_column_gram(const ConstRows& a, Rows c);
void add_row_gram(const ConstRows& a, Rows c);

// Copies the lower triangle over the upper one.
void mirror_lower(Rows c);

// a b and a'b as new matrices.
Matrix product(const Matrix& a, const Strided& b);
Matrix inner_product(const Matrix& a, const Matrix& b);

// These stand in for Eigen's product expressions, each kind of which takes long to compile.
// a v and a'v
Vector times(const Strided& a, const Vector& v);
Vector transposed_times(const Strided& a, const Vector& v);
// diag(scales) a and a diag(scales). Any further scales are not used.
Matrix rows_scaled(const Vector& scales, const Strided& a);
Matrix columns_scaled(const Strided& a, const Vector& scales);

}  // namespace eigenpanel
