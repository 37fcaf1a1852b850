#include "eigenpanel/linalg/band_matrix.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

constexpr Index kPanelWidth = 4;      // columns that are factorised together
constexpr Index kUpdatedRows = 32;    // rows that one product updates
constexpr double kLostPivot = 1e-15;  // of the diagonal entry

using Entries = Eigen::Map<Vector>;
using ConstEntries = Eigen::Map<const Vector>;

}  // namespace

// Rows overlap in memory where they are zero, and keep enough zeros of their own on both sides that
// a block near the diagonal is an ordinary matrix.
BandMatrix::BandMatrix(Index size, Index band)
    : size_(size),
      band_(band),
      stride_(std::min(size, band + kUpdatedRows + 2 * kPanelWidth)),
      entries_(Vector::Zero(size * (stride_ + 1))) {}

void BandMatrix::times(const double* x, double* to) const {
  for (Index i = 0; i < size_; ++i) {
    const Index begin = first(i), count = i - begin;
    const ConstEntries left(row(i) + begin, count);
    to[i] = left.dot(ConstEntries(x + begin, count)) + row(i)[i] * x[i];
    Entries(to + begin, count) += x[i] * left;
  }
}

void BandMatrix::factorise() {
  reciprocals_.resize(size_);
  for (Index i = 0; i < size_; ++i) reciprocals_[i] = row(i)[i];
  for (Index j = 0; j < size_; j += kPanelWidth) {
    const Index width = std::min(kPanelWidth, size_ - j), end = std::min(size_, j + width + band_);
    // A[i, panel] -= L[i, before] L[panel, before]'
    for (Index i = j; i < end && first(i) < j; i += kUpdatedRows) {
      const Index count = std::min(kUpdatedRows, end - i), begin = first(i);
      multiply_transposed(rows_at(row(i) + begin, count, j - begin, stride_),
                          rows_at(row(j) + begin, width, j - begin, stride_),
                          rows_at(row(i) + j, count, width, stride_), Update::kSubtract);
    }
    factorise_panel(j, width);
  }
}

void BandMatrix::factorise_panel(Index begin, Index width) {
  for (Index j = begin; j < begin + width; ++j) {
    const double* above = row(j);
    double pivot = above[j];
    for (Index k = begin; k < j; ++k) pivot -= above[k] * above[k];
    const double reciprocal = pivot > kLostPivot * reciprocals_[j] ? 1 / std::sqrt(pivot) : 0;
    reciprocals_[j] = reciprocal;
    for (Index i = j + 1, end = std::min(size_, j + band_ + 1); i < end; ++i) {
      double* own = row(i);
      double left = own[j];
      for (Index k = begin; k < j; ++k) left -= own[k] * above[k];
      own[j] = left * reciprocal;
    }
  }
}

void BandMatrix::solve(double* b) const {
  for (Index i = 0; i < size_; ++i) {
    const Index begin = first(i), count = i - begin;
    b[i] -= ConstEntries(row(i) + begin, count).dot(ConstEntries(b + begin, count));
    b[i] *= reciprocals_[i];
  }
  for (Index i = size_ - 1; i >= 0; --i) {
    const Index begin = first(i), count = i - begin;
    const double solved = b[i] *= reciprocals_[i];
    Entries(b + begin, count) -= solved * ConstEntries(row(i) + begin, count);
  }
}

}  // namespace eigenpanel
