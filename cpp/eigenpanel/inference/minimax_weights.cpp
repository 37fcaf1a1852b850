// By duality A is proportional to U min(S, mu) V', where U S V' is the Z = X_k - psi.X_others that
// minimises h(Z) = sum_j s_j min(s_j, mu), and mu = max_j (s_1 + .. + s_j) / (c^2 + j). The
// function h is convex, with gradient 2A. Alternating between A and a regression for psi is
// gradient descent on h with steps of relative size mu / s, often 1e-4, so Newton's method takes
// its place.
#include "eigenpanel/inference/minimax_weights.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

using RegressorViews = std::vector<Eigen::Map<const RowMatrix>>;

// Householder reflections that add block'block to upper'upper, and destroy the block.
void absorb_rows(RowMatrix& upper, Matrix& block) {
  for (Index j = 0; j < upper.cols(); ++j) {
    const double below = block.col(j).squaredNorm();
    if (below < std::numeric_limits<double>::min()) continue;
    const double pivot = upper(j, j);
    upper(j, j) = -std::copysign(std::sqrt(pivot * pivot + below), pivot);
    const double head = pivot - upper(j, j), scale = 2 / (head * head + below);
    for (Index l = j + 1; l < upper.cols(); ++l) {
      const double weight = scale * (head * upper(j, l) + block.col(j).dot(block.col(l)));
      upper(j, l) -= weight * head;
      block.col(l) -= weight * block.col(j);
    }
  }
}

// Column k holds Q'X_k, column by column, where Q spans the columns of all the regressors. That
// keeps every singular value and inner product, in at most K T rows. Gram matrices would be
// cheaper, but lose the singular values near mu, which is as small as s_1 / c^2.
Matrix compressed_regressors(const RegressorViews& x, const Execution& execution) {
  constexpr Index kBlockRows = 128;
  const Index rows = x[0].rows(), cols = x[0].cols(), count = x.size(), width = count * cols;
  const auto side_by_side = [&](Index begin, Index size) {
    Matrix block(size, width);
    for (Index k = 0; k < count; ++k)
      block.middleCols(k * cols, cols) = x[k].middleRows(begin, size);
    return block;
  };
  if (rows <= 2 * width) return side_by_side(0, rows).reshaped(rows * cols, count);

  const Index share_rows = std::max(rows / 16 + 1, 16 * std::max(width, kBlockRows));
  std::vector<RowMatrix> uppers((rows + share_rows - 1) / share_rows,
                                RowMatrix::Zero(width, width));
  const Partition shares(uppers.size(), static_cast<double>(share_rows) * width * width);
  parallel_for(execution, shares, [&](Span span) {
    for (Index share = span.begin; share < span.end(); ++share) {
      const Index end = std::min(rows, (share + 1) * share_rows);
      for (Index i = share * share_rows; i < end; i += kBlockRows) {
        Matrix block = side_by_side(i, std::min(kBlockRows, end - i));
        absorb_rows(uppers[share], block);
      }
    }
  });
  for (std::size_t share = 1; share < uppers.size(); ++share) {
    Matrix block = uppers[share];
    absorb_rows(uppers[0], block);
  }
  return Matrix(uppers[0]).reshaped(width * cols, count);
}

// A point Z of the dual problem, with its singular values clipped at mu.
struct ClippedSpectrum {
  Vector z;        // column by column
  Matrix right;    // V
  Matrix rotated;  // Z V
  Vector values;   // s
  double mu = 0;
  Vector shrinkage;  // min(1, mu / s)
  Vector a;          // Z V diag(shrinkage) V', column by column

  ClippedSpectrum(Vector point, Index cols, double c) : z(std::move(point)) {
    rotated = z.reshaped(z.size() / cols, cols);
    decompose(c);
    double sum = 0;
    for (Index j = 0; j < cols; ++j) mu = std::max(mu, (sum += values[j]) / (c * c + j + 1));
    shrinkage = (values.array() > mu).select(mu / values.array(), 1.0);
    a = product(columns_scaled(rotated, shrinkage), right.transpose()).reshaped();
  }

  double dual_objective() const { return a.dot(z); }

 private:
  // A Gram matrix resolves singular values near its largest only, so the smaller ones get a Gram
  // matrix of their own, and so on down to those that are surely not clipped.
  void decompose(double c) {
    const Index cols = rotated.cols();
    values.resize(cols);
    for (Index done = 0; done < cols;) {
      const Index rest = cols - done;
      const Matrix block = rotated.rightCols(rest);
      const Eigenpairs pairs = symmetric_eigen(inner_product(block, block));
      rotated.rightCols(rest) = product(block, pairs.vectors);
      if (done == 0) {
        right = pairs.vectors;
      } else {
        right.rightCols(rest) = product(right.rightCols(rest), pairs.vectors);
      }
      values.tail(rest) = pairs.values.cwiseMax(0).cwiseSqrt();
      const double resolved = 0.01 * values[done];
      if (resolved <= values[0] / (c * c + 1)) return;
      while (done < cols && values[done] >= resolved) ++done;
    }
  }
};

// Half the Hessian of h along the columns of `directions`. A = Z w(Z'Z) for the function
// w = min(1, mu / s) of s^2, whose derivative as a matrix function takes divided differences.
Matrix clipped_hessian(const ClippedSpectrum& at, const Matrix& directions, double c,
                       const Execution& execution) {
  const Index rows = at.rotated.rows(), cols = at.rotated.cols(), count = directions.cols();
  const Vector& s = at.values;
  Matrix decline = Matrix::Zero(cols, cols);  // -(w_i - w_j) / (s_i^2 - s_j^2)
  for (Index j = 0; j < cols; ++j) {
    for (Index i = 0; i < cols; ++i) {
      const double high = std::max(s[i], s[j]), low = std::min(s[i], s[j]);
      if (high <= at.mu) continue;
      const double share = low > at.mu ? at.mu / low : (high - at.mu) / (high - low);
      decline(i, j) = share / (high * (high + low));
    }
  }
  const Vector clipped_inverse = (s.array() > at.mu).select(s.array().inverse(), 0.0);
  Matrix direct(rows * cols, count), through_gram(cols * cols, count), through_mu(1, count);
  for (Index l = 0; l < count; ++l) {
    execution.poll();
    const Matrix turned = product(directions.col(l).reshaped(rows, cols), at.right);
    const Matrix cross = inner_product(at.rotated, turned);
    direct.col(l) = columns_scaled(turned, at.shrinkage.cwiseSqrt()).reshaped();
    through_gram.col(l) = (cross + cross.transpose()).cwiseProduct(decline.cwiseSqrt()).reshaped();
    through_mu(0, l) = cross.diagonal().dot(clipped_inverse);
  }
  return inner_product(direct, direct) - 0.5 * inner_product(through_gram, through_gram) +
         inner_product(through_mu, through_mu) / (c * c + (s.array() > at.mu).count());
}

// Moves along `step` until the slope has all but vanished. For regressors of low rank h is close to
// a kink; a search that merely lowers h would hop across it for ever, where this one lands inside.
ClippedSpectrum search_along(const ClippedSpectrum& from, const Vector& step, double c,
                             const Execution& execution) {
  constexpr int kMostTrials = 60;
  const double first_slope = from.a.dot(step), ceiling = from.dual_objective() * (1 + 1e-12);
  double low = 0, high = 1, length = 1;
  for (int trial = 1;; ++trial) {
    execution.poll();
    ClippedSpectrum at(from.z + length * step, from.right.cols(), c);
    const double slope = at.a.dot(step);
    const bool flat = std::abs(slope) <= -0.25 * first_slope && at.dual_objective() <= ceiling;
    if (flat || (trial == 1 && slope < 0) || trial == kMostTrials) return at;
    (slope < 0 ? low : high) = length;
    length = (low + high) / 2;
  }
}

// Minimises h over at.z plus the span of the orthonormal `others`. False if the steps ran out.
bool minimise_dual(ClippedSpectrum& at, const Matrix& others, double c, Index max_iterations,
                   const Execution& execution) {
  for (Index iteration = 0;; ++iteration) {
    const Vector gradient = transposed_times(others, at.a);  // how far A is from its constraints
    if (gradient.norm() <= 1e-10 * at.a.norm() + 100 * kEpsilon * at.z.norm()) return true;
    if (iteration == max_iterations) return false;
    // h can be linear along a direction; the ridge keeps the step within a few times |Z|.
    Matrix hessian = clipped_hessian(at, others, c, execution);
    hessian.diagonal().array() += 0.1 * gradient.norm() / at.z.norm();
    const std::optional<Matrix> lower = cholesky(hessian);
    const Vector step = lower ? Vector(solve_cholesky(*lower, gradient)) : gradient;
    at = search_along(at, -times(others, step), c, execution);
  }
}

// (sum_l mix_l X_l) filter, corrected by a combination of the X_l to meet the constraints exactly.
RowMatrix weights_on_data(const RegressorViews& x, Index k, const Vector& mix, const Matrix& filter,
                          const Matrix& gram_root, const Execution& execution) {
  constexpr Index kBlockRows = 64;
  const Index rows = x[0].rows(), cols = x[0].cols(), count = x.size();
  RowMatrix weights(rows, cols);
  const Partition partition(rows, cols * (count + cols / 8.0), kBlockRows);
  const Vector products = parallel_sum(execution, partition, count, [&](Span span, Vector& sums) {
    RowMatrix mixed;
    for (Index i = span.begin; i < span.end(); i += kBlockRows) {
      const Index size = std::min(kBlockRows, span.end() - i);
      mixed.setZero(size, cols);
      for (Index l = 0; l < count; ++l) mixed += mix[l] * x[l].middleRows(i, size);
      auto block = weights.middleRows(i, size);
      multiply(mixed, filter.transpose(), block);
      for (Index l = 0; l < count; ++l)
        sums[l] += block.cwiseProduct(x[l].middleRows(i, size)).sum();
    }
  });
  const Vector correction = solve_cholesky(gram_root, Vector::Unit(count, k) - products);
  for (Index l = 0; l < count; ++l) weights += correction[l] * x[l];
  return weights;
}

}  // namespace

std::vector<MinimaxWeights> minimax_weights(const RegressorViews& x, double c, Index max_iterations,
                                            const Execution& execution) {
  if (x.empty()) return {};
  const Index count = x.size(), cols = x[0].cols();
  const Matrix regressors = compressed_regressors(x, execution);
  const std::optional<Matrix> gram_root = cholesky(inner_product(regressors, regressors));
  if (!gram_root || orthonormal_basis(regressors).cols() < count) {
    throw InputError("the regressors are collinear once the known effects are removed");
  }
  std::vector<MinimaxWeights> all;
  for (Index k = 0; k < count; ++k) {
    Matrix others(regressors.rows(), count - 1);
    others << regressors.leftCols(k), regressors.rightCols(count - 1 - k);
    others = orthonormal_basis(others, 0);
    const Vector fitted = times(others, transposed_times(others, regressors.col(k)));
    ClippedSpectrum at(regressors.col(k) - fitted, cols, c);
    const bool converged = minimise_dual(at, others, c, max_iterations, execution);
    const Vector mix = least_squares(regressors, at.z) / at.dual_objective();
    const Matrix filter = product(columns_scaled(at.right, at.shrinkage), at.right.transpose());
    all.push_back({weights_on_data(x, k, mix, filter, *gram_root, execution), converged});
  }
  return all;
}

}  // namespace eigenpanel
