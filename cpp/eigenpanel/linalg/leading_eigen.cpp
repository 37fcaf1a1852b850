#include "eigenpanel/linalg/leading_eigen.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {

LeadingEigen::LeadingEigen(Index size)
    : size_(size),
      work_(size, padded(size)),
      reflectors_(size, work_.cols()),
      scratch_(4, work_.cols()),
      diagonal_(size),
      off_diagonal_(size),
      swapped_(size) {
  std::fill_n(work_.data(), work_.size(), 0.0);
  std::fill_n(reflectors_.data(), reflectors_.size(), 0.0);
}

const Vector& LeadingEigen::solve(Index count) {
  values_.resize(count);
  if (count == 0) return values_;
  tridiagonalise();
  find_values(count);
  return values_;
}

void LeadingEigen::tridiagonalise() {
  std::fill_n(scratch_.data(), scratch_.size(), 0.0);
  kernels->tridiagonalise(work_.data(), size_, reflectors_.data(), scratch_.data(),
                          diagonal_.data(), off_diagonal_.data());
}

void LeadingEigen::find_values(Index count) {
  norm_ = diagonal_.cwiseAbs().maxCoeff() + 2 * off_diagonal_.cwiseAbs().maxCoeff();
  if (!std::isfinite(norm_ + diagonal_.sum())) {
    throw EstimationError("an eigenvalue problem has no solution; the data may have overflowed");
  }
  if (norm_ == 0) norm_ = 1;
  diagonal_ /= norm_;
  off_diagonal_ /= norm_;
  double* d = &scratch_(0, 0);
  double* e = &scratch_(1, 0);
  for (Index i = 0; i < size_; ++i) {
    d[i] = diagonal_[i];
    e[i] = off_diagonal_[i] * off_diagonal_[i];
  }
  if (!kernels->leading_values(d, e, size_, count)) {
    throw EstimationError("the eigenvalue iteration did not converge");
  }
  for (Index r = 0; r < count; ++r) values_[r] = norm_ * d[r];
}

// Gaussian elimination of T - shift with row swaps. The rows of scratch_ take the reciprocal
// pivots, the two diagonals above them, and the multipliers.
void LeadingEigen::factor_shifted(double shift) {
  const auto reciprocal = [](double x) {
    return 1 / (std::abs(x) < kEpsilon ? std::copysign(kEpsilon, x) : x);
  };
  double pivot = diagonal_[0] - shift, beside = off_diagonal_[0];
  for (Index i = 0; i + 1 < size_; ++i) {
    const double below = off_diagonal_[i], next = diagonal_[i + 1] - shift;
    const double next_beside = off_diagonal_[i + 1];
    const bool swap = swapped_[i] = std::abs(below) > std::max(std::abs(pivot), kEpsilon);
    scratch_(0, i) = reciprocal(swap ? below : pivot);
    scratch_(1, i) = swap ? next : beside;
    scratch_(2, i) = swap ? next_beside : 0;
    const double multiplier = scratch_(3, i) = (swap ? pivot : below) * scratch_(0, i);
    pivot = swap ? beside - multiplier * next : next - multiplier * beside;
    beside = swap ? -multiplier * next_beside : next_beside;
  }
  scratch_(0, size_ - 1) = reciprocal(pivot);
  scratch_(1, size_ - 1) = scratch_(2, size_ - 1) = 0;
}

void LeadingEigen::solve_shifted(double* x) const {
  for (Index i = 0; i + 1 < size_; ++i) {
    if (swapped_[i]) std::swap(x[i], x[i + 1]);
    x[i + 1] -= scratch_(3, i) * x[i];
  }
  double next = 0, after = 0;
  for (Index i = size_ - 1; i >= 0; --i) {
    x[i] = (x[i] - scratch_(2, i) * after - scratch_(1, i) * next) * scratch_(0, i);
    after = next;
    next = x[i];
  }
}

// The same for many columns. Each step waits for the one before, so the columns take turns.
void LeadingEigen::solve_shifted(RowMatrix& columns) const {
  const Index count = columns.cols();
  if (count == 1) return solve_shifted(columns.data());
  for (Index i = 0; i + 1 < size_; ++i) {
    if (swapped_[i]) std::swap_ranges(&columns(i, 0), &columns(i + 1, 0), &columns(i + 1, 0));
    columns.row(i + 1) -= scratch_(3, i) * columns.row(i);
  }
  for (Index i = size_ - 1; i >= 0; --i) {
    const Index next = std::min(i + 1, size_ - 1), after = std::min(i + 2, size_ - 1);
    columns.row(i) = scratch_(0, i) * (columns.row(i) - scratch_(2, i) * columns.row(after) -
                                       scratch_(1, i) * columns.row(next));
  }
}

Matrix LeadingEigen::vectors(Index count) {
  tridiagonal_vectors_.resize(size_, count);
  Random random(0);
  double shift = kInfinity;
  for (Index r = 0; r < count; ++r) {
    // Tied eigenvalues get distinct shifts, or their iterations would amplify the same vector.
    shift = std::min(values_[r] / norm_, shift - 4 * kEpsilon);
    factor_shifted(shift);
    auto x = tridiagonal_vectors_.col(r);
    for (Index i = 0; i < size_; ++i) x[i] = random.uniform() - 0.5;
    // A round shrinks the other vectors by epsilon over their gap, so close values need a third.
    constexpr double kCloseValues = 1e-8;
    const int rounds = r > 0 && (values_[r - 1] - values_[r]) < kCloseValues * norm_ ? 3 : 2;
    for (int round = 1; round <= rounds; ++round) {
      solve_shifted(x.data());
      for (int repeat = 0; repeat < (round == rounds ? 2 : 1); ++repeat) {
        for (Index s = 0; s < r; ++s) {
          x -= tridiagonal_vectors_.col(s).dot(x) * tridiagonal_vectors_.col(s);
        }
      }
      x *= 1 / x.norm();
    }
  }
  Matrix rotated = tridiagonal_vectors_;
  kernels->reflect(reflectors_.data(), size_, rotated.data(), count, false);
  return rotated;
}

Matrix LeadingEigen::resolvent_form(RowMatrix b) {
  const Index count = b.rows(), rank = tridiagonal_vectors_.cols();
  RowsMap all = rows_at(b.data(), count * rank, size_, size_);
  kernels->reflect(reflectors_.data(), size_, b.data(), all.rows(), true);
  // Each shifted matrix is singular only along the vectors that are removed here.
  RowMatrix along(all.rows(), rank), solved;
  for (int round = 0; round < 2; ++round) {
    multiply_transposed(all, tridiagonal_vectors_.transpose(), along);
    multiply(along, tridiagonal_vectors_.transpose(), all, Update::kSubtract);
  }
  Matrix form = Matrix::Zero(count, count);
  for (Index r = 0; r < rank && count > 0; ++r) {
    const auto own = b.middleCols(r * size_, size_);
    factor_shifted(values_[r] / norm_);
    solved = own.transpose();
    solve_shifted(solved);
    multiply(own, solved, form.transpose(), Update::kSubtract);
  }
  return form / norm_;
}

Eigenpairs leading_eigen(const Matrix& a, Index count) {
  LeadingEigen solver(a.rows());
  solver.matrix() = a.transpose();
  const Vector values = solver.solve(count);
  return {values, solver.vectors(count)};
}

}  // namespace eigenpanel
