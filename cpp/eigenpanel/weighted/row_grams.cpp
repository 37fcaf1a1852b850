#include "eigenpanel/weighted/row_grams.hpp"

#include <cmath>

namespace eigenpanel {
namespace {

constexpr double kNearlySingular = 1e4;  // a condition number; inverses keep 12 digits below it

constexpr Index packed_start(Index row) { return row * (row + 1) / 2; }

bool factorise_packed(const double* packed, Index size, double* factor) {
  for (Index j = 0; j < size; ++j) {
    double* row = factor + packed_start(j);
    for (Index k = 0; k <= j; ++k) {
      const double* above = factor + packed_start(k);
      double left = *packed++;
      for (Index l = 0; l < k; ++l) left -= row[l] * above[l];
      if (k == j && !(left > 0)) return false;
      row[k] = k < j ? left * above[k] : 1 / std::sqrt(left);
    }
  }
  return true;
}

void substitute_packed(const double* factor, Index size, const double* b, double* x) {
  for (Index j = 0; j < size; ++j) {
    double left = b[j];
    for (Index k = 0; k < j; ++k) left -= *factor++ * x[k];
    x[j] = left * *factor++;
  }
  for (Index j = size - 1; j >= 0; --j) {
    const double solved = x[j] *= *--factor;
    for (Index k = j - 1; k >= 0; --k) x[k] -= *--factor * solved;
  }
}

}  // namespace

RowMatrix pair_products(const ConstRows& basis) {
  RowMatrix products(basis.rows() * (basis.rows() + 1) / 2, basis.cols());
  for (Index j = 0, p = 0; j < basis.rows(); ++j) {
    for (Index k = 0; k <= j; ++k) products.row(p++) = basis.row(j).cwiseProduct(basis.row(k));
  }
  return products;
}

RowGrams::RowGrams(Index count, Index size)
    : size_(size),
      inverses_(count, size * size),
      factors_(count, packed_start(size)),
      has_factor_(count) {}

void RowGrams::set(Index row, const double* packed) {
  double* inverse = &inverses_(row, 0);
  kernels->invert_packed(packed, 1, size_, inverse);
  double trace = 0, inverse_trace = 0;
  bool is_regular = true;
  for (Index j = 0; j < size_; ++j) {
    trace += packed[packed_start(j) + j];
    inverse_trace += inverse[j * (size_ + 1)];
    is_regular &= inverse[j * (size_ + 1)] > 0;
  }
  has_factor_[row] = is_regular && trace * inverse_trace > kNearlySingular &&
                     factorise_packed(packed, size_, &factors_(row, 0));
}

void RowGrams::solve(Span rows, const double* b, double* to) const {
  kernels->apply_inverses(inverses_.data() + rows.begin * size_ * size_, size_, rows.size, b, to);
  for (Index i = rows.begin; i < rows.end(); ++i, b += size_, to += size_) {
    if (has_factor_[i]) substitute_packed(&factors_(i, 0), size_, b, to);
  }
}

}  // namespace eigenpanel
