#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

ProductOperands operands(const Strided& a, const ConstRows& b, Rows& c, Update update) {
  return {a.data,
          a.row_step,
          a.col_step,
          b.data(),
          b.outerStride(),
          c.data(),
          c.outerStride(),
          a.cols,
          update == Update::kSubtract ? -1.0 : 1.0,
          update == Update::kAssign};
}

void broadcast_product(const Strided& a, const ConstRows& b, Rows& c, Update update, bool lower) {
  if (c.size() == 0) return;
  if (a.cols == 0 && update == Update::kAssign) c.setZero();
  kernels->multiply(operands(a, b, c, update), c.rows(), c.cols(), lower);
}

void dot_product(const ConstRows& a, const ConstRows& b, Rows& c, Update update, bool lower) {
  if (c.size() == 0) return;
  if (a.cols() == 0 && update == Update::kAssign) c.setZero();
  kernels->multiply_transposed(operands(a, b, c, update), c.rows(), c.cols(), lower);
}

}  // namespace

void multiply(const Strided& a, const ConstRows& b, Rows c, Update update) {
  eigen_assert(a.cols == b.rows() && a.rows == c.rows() && b.cols() == c.cols());
  broadcast_product(a, b, c, update, false);
}

void multiply_many(const Strided& a, const ConstRows& b, Rows c, Index count, Index b_step,
                   Index c_step) {
  kernels->multiply_many(operands(a, b, c, Update::kAssign), c.rows(), c.cols(), count, b_step,
                         c_step);
}

void multiply_transposed(const ConstRows& a, const ConstRows& b, Rows c, Update update) {
  eigen_assert(a.cols() == b.cols() && a.rows() == c.rows() && b.rows() == c.cols());
  dot_product(a, b, c, update, false);
}

void add_column_gram(const ConstRows& a, Rows c) {
  broadcast_product(a.transpose(), a, c, Update::kAdd, true);
}

void add_row_gram(const ConstRows& a, Rows c) { dot_product(a, a, c, Update::kAdd, true); }

void mirror_lower(Rows c) {
  for (Index i = 0; i < c.rows(); ++i) {
    for (Index j = 0; j < i; ++j) c(j, i) = c(i, j);
  }
}

Matrix product(const Matrix& a, const Strided& b) {
  Matrix c(a.rows(), b.cols);
  multiply(b.transposed(), a.transpose(), c.transpose());
  return c;
}

Matrix inner_product(const Matrix& a, const Matrix& b) {
  Matrix c(a.cols(), b.cols());
  multiply_transposed(b.transpose(), a.transpose(), c.transpose());
  return c;
}

Vector times(const Strided& a, const Vector& v) {
  eigen_assert(a.cols == v.size());
  Vector image(a.rows);
  const RowsMap row = rows_at(image.data(), 1, a.rows, a.rows);
  if (a.row_step == 1) {
    multiply(v.transpose(), rows_at(a.data, a.cols, a.rows, a.col_step), row);
  } else {
    eigen_assert(a.col_step == 1 || a.rows * a.cols == 0);
    multiply_transposed(rows_at(v.data(), 1, a.cols, a.cols),
                        rows_at(a.data, a.rows, a.cols, a.row_step), row);
  }
  return image;
}

Vector transposed_times(const Strided& a, const Vector& v) { return times(a.transposed(), v); }

Matrix rows_scaled(const Vector& scales, const Strided& a) {
  Matrix scaled(a.rows, a.cols);
  for (Index j = 0; j < a.cols; ++j) {
    for (Index i = 0; i < a.rows; ++i) scaled(i, j) = scales[i] * a(i, j);
  }
  return scaled;
}

Matrix columns_scaled(const Strided& a, const Vector& scales) {
  Matrix scaled(a.rows, a.cols);
  for (Index j = 0; j < a.cols; ++j) {
    for (Index i = 0; i < a.rows; ++i) scaled(i, j) = a(i, j) * scales[j];
  }
  return scaled;
}

}  // namespace eigenpanel
