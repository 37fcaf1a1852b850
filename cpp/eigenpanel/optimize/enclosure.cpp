#include "eigenpanel/optimize/enclosure.hpp"

#include <cmath>

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

constexpr double kTightEnough = 0.05;

bool is_tight(const Enclosure& e, double level, double share) {
  return e.high - e.low <= share * (level - e.low);
}

// tr(a^-1 b) by elimination, which destroys both; NaN unless every pivot exceeds `least`.
double trace_of_ratio(Rows a, Rows b, double least) {
  double trace = 0;
  for (Index k = 0; k < a.rows(); ++k) {
    if (!(a(k, k) > least)) return std::nan("");
    const double reciprocal = 1 / a(k, k);
    trace += b(k, k) * reciprocal;
    for (Index i = k + 1; i < a.rows(); ++i) {
      const double li = a(i, k) * reciprocal;
      for (Index j = k + 1; j <= i; ++j) {
        const double lj = a(j, k) * reciprocal;
        a(i, j) -= li * a(j, k);
        b(i, j) += li * (lj * b(k, k) - b(j, k)) - lj * b(i, k);
      }
    }
  }
  return trace;
}

}  // namespace

Encloser::Encloser(GramProfile& profile, const Matrix& map, const Vector& best)
    : profile_(profile),
      rank_(profile.rank()),
      size_(profile.blocks().size()),
      best_(best),
      factors_(map.cols(), rank_ * size_),
      offsets_(map.cols()),
      trial_(2 * rank_, size_),
      inner_(4 * rank_, 2 * rank_) {
  const GramBlocks& blocks = profile.blocks();
  const Vector a = map.col(0) + map.rightCols(best.size()) * best;
  const Vector squares = profile.eigenvalues(a, rank_ + 1).cwiseMax(0);
  const Matrix v = profile.factors();
  last_ = std::sqrt(squares[rank_ - 1]);
  next_ = std::sqrt(squares[rank_] + 1e-12 * a.squaredNorm());
  drift_ = inner_product(map, product(blocks.moments_without(v, blocks.times(v)), map));
  factors_.row(0) = v.reshaped().transpose();
  const double step = 1e-3 * last_ + 1e-9;
  for (Index k = 1; k < map.cols(); ++k) {
    profile.eigenvalues(a + step * map.col(k), rank_);
    const Matrix moved = profile.factors();
    const Matrix turn = (product(moved, inner_product(moved, v)) - v) / step;
    factors_.row(k) = turn.reshaped().transpose();
  }
  factor_products_ =
      blocks.times(Eigen::Map<const Matrix>(factors_.data(), size_, factors_.size() / size_));

  const Index count = 2 * rank_ + 3;
  if (size_ < 3 * count) return;
  const Eigenpairs pairs = leading_eigen(blocks.pooled(), count + 1);
  pooled_ = pairs.vectors.leftCols(count);
  outside_ = pairs.values[count] + 1e-12;
  pooled_products_ = blocks.times(pooled_);
  confined_ = blocks.confined(pooled_, pooled_products_);
  confined_profile_.emplace(confined_, rank_);
}

// images_ becomes E'E times the `count` blocks of vectors whose products with each S_jk are given.
void Encloser::apply_blocks(const RowMatrix& products, Index count) {
  images_.resize(count, products.cols() / count);
  multiply(weights_.transpose(), products,
           rows_at(images_.data(), 1, images_.size(), images_.size()));
}

Enclosure Encloser::from_trial_vectors(double tau) {
  const Index r = rank_;
  trial_.bottomRows(r) -= tau * trial_.topRows(r);
  auto all = inner_.topRows(2 * r), copy = inner_.bottomRows(2 * r);
  multiply_transposed(trial_, trial_, all);
  copy = all;
  // The floor on the pivots keeps the elimination's rounding small.
  const double least = 1e-3 * all.bottomLeftCorner(r, r).diagonal().maxCoeff();
  const double ritz = trace_of_ratio(copy.topLeftCorner(r, r), copy.bottomLeftCorner(r, r), 1e-3);
  const double lehmann =
      trace_of_ratio(all.bottomLeftCorner(r, r), all.bottomRightCorner(r, r), std::max(least, 0.0));
  if (std::isnan(ritz + lehmann)) return {};
  return {r * tau + ritz, r * tau + lehmann * (1 + 1e4 * kEpsilon)};
}

// E = x_0 E_best + sum_k d_k X_k, and sigma_{R+1} <= |E M_best|_2.
Enclosure Encloser::near_best(const Vector& x) {
  const Index n = x.size();
  if (!(x[0] > 0)) return {};
  double drift = 0;
  for (Index k = 1; k < n; ++k) {
    offsets_[k] = x[k] - x[0] * best_[k - 1];
    for (Index l = 1; l <= k; ++l)
      drift += (l < k ? 2 : 1) * drift_(k, l) * offsets_[k] * offsets_[l];
  }
  const double root = x[0] * next_ + std::sqrt(std::abs(drift) + 1e-13);
  if (root >= x[0] * last_) return {};
  offsets_ /= x[0];
  offsets_[0] = 1;
  const Index length = rank_ * size_;
  apply_blocks(factor_products_, n);
  multiply(offsets_.transpose(), factors_, rows_at(trial_.data(), 1, length, length));
  multiply(offsets_.transpose(), images_, rows_at(trial_.data() + length, 1, length, length));
  return from_trial_vectors(root * root);
}

// Outside the pooled space, E'E is at most |a|^2 times the next pooled eigenvalue. Adding that to
// each confined eigenvalue bounds the true one, by Weyl's inequality for E E'.
Enclosure Encloser::in_pooled_space(const Vector& a, double level) {
  const Vector& squares = confined_profile_->eigenvalues(a, rank_ + 1);
  const double low = squares.head(rank_).sum(), extra = outside_ * a.squaredNorm();
  const double tau = squares[rank_] + extra;
  Enclosure result{low, low + rank_ * extra};
  if (tau >= squares[rank_ - 1] || is_tight(result, level, far_share())) return result;
  const Matrix coefficients = confined_profile_->factors();
  apply_blocks(pooled_products_, pooled_.cols());
  multiply(coefficients.transpose(), pooled_.transpose(), trial_.topRows(rank_));
  multiply(coefficients.transpose(), images_, trial_.bottomRows(rank_));
  result.high = std::min(result.high, from_trial_vectors(tau).high);
  return result;
}

Enclosure Encloser::at(const Vector& x, const Vector& a, double level) {
  profile_.blocks().weights(a, weights_);
  if (const Enclosure near = near_best(x); is_tight(near, level, kTightEnough)) return near;
  if (confined_profile_ && credit_ > 0) {
    const Enclosure far = in_pooled_space(a, level);
    const bool serves = is_tight(far, level, far_share());
    credit_ += serves ? 4 : -1;
    if (serves) return far;
  }
  const double exact = profile_.eigenvalues(a, rank_).sum();
  return {exact, exact};
}

}  // namespace eigenpanel
