#include "eigenpanel/optimize/enclosure.hpp"

#include <cmath>

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// How wide an enclosure may be, as a share of the distance to the goal. A wider one costs more
// cones, which only the eigenvalues of a large matrix outweigh.
constexpr double kNearShare = 0.05, kFarShare = 0.1, kFarShareIfLarge = 0.3;
constexpr Index kLargeMatrix = 50;
// Up to this size, the eigenvalues cost no more than trial vectors.
constexpr Index kSmallMatrix = 12;
// With one coefficient and a small matrix, a proof seldom has enough edges to repay the
// preparation.
constexpr Index kCallsToRepay = 64;
// The pooled space is given up once it has failed this often, less a credit for each success: a
// success saves about four times what a failure wastes.
constexpr Index kPooledTrials = 32, kPooledSuccessCredit = 4;
// Edges further apart than this can have factors so unlike that no trial vectors serve their pair.
// With a large matrix it costs less to split them, unless there are so many that it does not help.
constexpr double kWideCosine = 0.9;
constexpr Index kMostWidePairs = 400;
// Pivots below this share of the largest would let the elimination's rounding pass its margin.
constexpr double kLeastPivot = 1e-3, kLehmannMargin = 1e4 * kEpsilon;
// Added to each bound on an eigenvalue of a Gram matrix of trace one, well above its rounding.
constexpr double kEigenvalueMargin = 1e-12;
// The step of the finite difference for the factors, as a share of singular value R. They are only
// trial vectors, so that its error cannot spoil a bound.
constexpr double kTurnStep = 1e-3, kLeastTurnStep = 1e-9;

// The measured work of trial vectors: for each stored product that they use, and in any case.
constexpr double kWorkByProduct = 4, kWorkByTrial = 6000;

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

void mixed_weights(const Vector& a, const Vector& b, Vector& to) {
  to.resize(GramBlocks::pair(a.size(), 0));
  for (Index j = 0, p = 0; j < a.size(); ++j) {
    for (Index k = 0; k <= j; ++k) to[p++] = (a[j] * b[k] + a[k] * b[j]) / 2;
  }
}

double eigenvalue_work(const GramBlocks& blocks) {
  const double size = blocks.size(), pairs = GramBlocks::pair(blocks.variables(), 0);
  return size * size * (2 * size + 2 * pairs + 100) + 6000;
}

Encloser::Encloser(GramProfile& profile, const Matrix& map, const Vector& best)
    : profile_(profile),
      map_(map),
      rank_(profile.rank()),
      size_(profile.blocks().size()),
      best_(best),
      eigen_(size_),
      calls_before_preparing_(size_ <= kSmallMatrix ? std::numeric_limits<Index>::max()
                              : best.size() == 1 && size_ < kLargeMatrix ? kCallsToRepay
                                                                         : 0),
      credit_(kPooledTrials) {}

void Encloser::prepare() {
  GramProfile& profile = profile_;
  const GramBlocks& blocks = profile.blocks();
  const Matrix& map = map_;
  factors_.resize(map.cols(), rank_ * size_);
  offsets_.resize(map.cols());
  trial_.resize(2 * rank_, size_);
  inner_.resize(4 * rank_, 2 * rank_);
  const Vector a = map.col(0) + times(map.rightCols(best_.size()), best_);
  const Vector squares = profile.eigenvalues(a, rank_ + 1).cwiseMax(0);
  const Matrix v = profile.factors();
  last_ = std::sqrt(squares[rank_ - 1]);
  next_ = std::sqrt(squares[rank_] + kEigenvalueMargin * a.squaredNorm());
  drift_ = inner_product(map, product(blocks.moments_without(v, blocks.times(v)), map));
  factors_.row(0) = v.reshaped().transpose();
  const double step = kTurnStep * last_ + kLeastTurnStep;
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
  outside_ = pairs.values[count] + kEigenvalueMargin;
  pooled_products_ = blocks.times(pooled_);
  confined_ = blocks.confined(pooled_, pooled_products_);
  confined_profile_.emplace(confined_, rank_);
}

// images_ becomes G times the `count` blocks of vectors whose products with each S_jk are given.
void Encloser::apply_blocks(const RowMatrix& products, Index count) {
  work_ += kWorkByProduct * products.size() + kWorkByTrial;
  images_.resize(count, products.cols() / count);
  multiply(weights_.transpose(), products,
           rows_at(images_.data(), 1, images_.size(), images_.size()));
}

bool Encloser::is_tight(const Enclosure& e, double share) const {
  // An edge beyond the level may be a better point, and needs its exact value.
  const double distance = scale_ > 0 ? std::abs(level_ - e.low) : level_ - e.low;
  return e.high - e.low <= share * std::max(distance, scale_);
}

Enclosure Encloser::from_trial_vectors(double tau) {
  const Index r = rank_;
  trial_.bottomRows(r) -= tau * trial_.topRows(r);
  auto all = inner_.topRows(2 * r), copy = inner_.bottomRows(2 * r);
  multiply_transposed(trial_, trial_, all);
  copy = all;
  const double least = kLeastPivot * all.bottomLeftCorner(r, r).diagonal().maxCoeff();
  const double ritz =
      trace_of_ratio(copy.topLeftCorner(r, r), copy.bottomLeftCorner(r, r), kLeastPivot);
  const double lehmann =
      trace_of_ratio(all.bottomLeftCorner(r, r), all.bottomRightCorner(r, r), std::max(least, 0.0));
  if (std::isnan(ritz + lehmann)) return {};
  return {r * tau + ritz, r * tau + lehmann * (1 + kLehmannMargin)};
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
  const double root = x[0] * next_ + std::sqrt(std::abs(drift) + kEigenvalueMargin);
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
Enclosure Encloser::in_pooled_space(const Vector& a, bool is_edge) {
  const Vector& squares = confined_profile_->eigenvalues(a, rank_ + 1);
  const double low = squares.head(rank_).sum(), extra = outside_ * a.squaredNorm();
  const double tau = squares[rank_] + extra;
  // For two edges, the midpoint's values are too high by what their difference contributes.
  const Enclosure rough = is_edge ? Enclosure{low, low + rank_ * extra} : Enclosure{};
  if (tau >= squares[rank_ - 1] || is_tight(rough, kFarShare)) return rough;
  const Matrix coefficients = confined_profile_->factors();
  apply_blocks(pooled_products_, pooled_.cols());
  multiply(coefficients.transpose(), pooled_.transpose(), trial_.topRows(rank_));
  multiply(coefficients.transpose(), images_, trial_.bottomRows(rank_));
  const Enclosure fine = from_trial_vectors(tau);
  return is_edge ? Enclosure{low, std::min(rough.high, fine.high)} : fine;
}

Enclosure Encloser::at(const Vector& u, const Vector& v, double level, double scale) {
  level_ = level, scale_ = scale;
  a_.noalias() = map_.lazyProduct(u);
  b_.noalias() = map_.lazyProduct(v);
  mixed_weights(a_, b_, weights_);
  if (calls_before_preparing_-- == 0) prepare();
  if (calls_before_preparing_ < 0) {
    middle_ = (u + v) / 2;
    if (const Enclosure near = near_best(middle_); is_tight(near, kNearShare)) return near;
  }
  if (confined_profile_ && credit_ > 0) {
    middle_ = (a_ + b_) / 2;
    work_ += eigenvalue_work(confined_);
    const Enclosure far = in_pooled_space(middle_, u == v);
    const bool serves = is_tight(far, size_ > kLargeMatrix ? kFarShareIfLarge : kFarShare);
    credit_ += serves ? kPooledSuccessCredit : -1;
    if (serves) return far;
    const bool is_wide = size_ > kLargeMatrix && u.dot(v) < kWideCosine;
    if (is_wide && wide_pairs_++ < kMostWidePairs) return far;
  }
  work_ += eigenvalue_work(profile_.blocks());
  profile_.blocks().combine(weights_, eigen_.matrix());
  const double exact = eigen_.solve(rank_).sum();
  return {exact, exact};
}

}  // namespace eigenpanel
