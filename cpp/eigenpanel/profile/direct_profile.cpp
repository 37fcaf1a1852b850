#include "eigenpanel/profile/direct_profile.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"
#include "eigenpanel/panel/tiles.hpp"
#include "eigenpanel/profile/unmixing.hpp"

namespace eigenpanel {
namespace {

// A strip of one variable is used twice, and should still be in the first-level cache the second
// time. Fewer entities than these would not repay the calls of the kernels.
constexpr Index kDirectStripCells = 2560, kLeastDirectStrip = 16;
// As many variables as the product kernel holds weights for, and the prefetcher follows at once.
constexpr Index kCombinedAtOnce = 6;

Index direct_strip(const PanelBlock& block) {
  return std::max(kLeastDirectStrip, padded(kDirectStripCells / block.periods));
}

Partition direct_partition(const PanelBlock& block) {
  // A share adds K^2 sums of its own to the total, and must have the work to justify that.
  const Index strip = direct_strip(block);
  return {block.entities, static_cast<double>(block.variables * block.periods),
          strip * (1 + block.variables / strip)};
}

template <class Visit>
void for_each_direct_strip(const PanelBlock& block, Span entities, Visit&& visit) {
  const Index strip = direct_strip(block);
  for (Index i = entities.begin; i < entities.end(); i += strip) {
    visit(Span{i, std::min(strip, entities.end() - i)});
  }
}

}  // namespace

// One thread's part of `sum_thin_products`. Row j R + r of its matrices is for X_j and v_r.
class DirectProfile::ThinPass {
 public:
  ThinPass(const DirectProfile& profile, const Matrix& v, const RowMatrix& effects, Sums wanted,
           Vector& sums)
      : profile_(profile),
        block_(profile.block_),
        v_(v),
        effects_(effects),
        with_thin_(wanted != Sums::kLoadingProducts),
        with_turns_(wanted != Sums::kMoments),
        rank_(v.cols()),
        moments_(rows_at(sums.data(), block_.variables, block_.variables, block_.variables)),
        turns_(rows_at(sums.data() + moments_.size(), with_turns_ ? effects.rows() : 0, v.rows(),
                       v.rows())),
        overlap_(rows_at(turns_.data() + turns_.size(), rank_, effects.cols(), effects.cols())) {}

  void add(Span strip) {
    const auto e = profile_.residuals_.middleRows(strip.begin, strip.size);
    thin_.resize(effects_.rows(), strip.size);
    known_ = block_.known_loadings().middleRows(strip.begin, strip.size).transpose();
    if (with_turns_) {
      loadings_.resize(rank_, strip.size);
      multiply_transposed(v_.transpose(), e, loadings_);
      multiply_transposed(loadings_, known_, overlap_, Update::kAdd);
    }
    for (Index j = 0; j < block_.variables; ++j) {
      profile_.panel_.is_sparse(j) ? add_sparse(j, strip) : add_dense(j, strip);
    }
    if (!with_thin_) return;
    multiply(effects_, known_, thin_, Update::kSubtract);
    add_row_gram(rows_at(thin_.data(), block_.variables, rank_ * strip.size, rank_ * strip.size),
                 moments_);
    if (with_turns_) multiply(thin_, e, turns_, Update::kAdd);
  }

 private:
  void add_dense(Index j, Span strip) {
    const ConstRowsMap x = rows_at(block_.variable(j).data() + strip.begin * v_.rows(), strip.size,
                                   v_.rows(), v_.rows());
    if (with_thin_) multiply_transposed(v_.transpose(), x, thin_.middleRows(j * rank_, rank_));
    if (with_turns_) multiply(loadings_, x, turns_.middleRows(j * rank_, rank_), Update::kAdd);
  }

  void add_sparse(Index j, Span strip) {
    const SparseCells::Range cells = profile_.panel_.sparse->of(j, strip);
    std::fill_n(&thin_(j * rank_, 0), rank_ * strip.size, 0.0);
    for (Index r = 0; r < rank_; ++r) {
      const Index row = j * rank_ + r;
      for (const auto& [i, t, value] : cells) thin_(row, i - strip.begin) += value * v_(t, r);
      if (!with_turns_) continue;
      for (const auto& [i, t, value] : cells) {
        turns_(row, t) += value * loadings_(r, i - strip.begin);
      }
    }
  }

  const DirectProfile& profile_;
  const PanelBlock& block_;
  const Matrix& v_;
  const RowMatrix& effects_;  // the time effects of X_j, times v_r
  bool with_thin_, with_turns_;
  Index rank_;
  RowsMap moments_, turns_, overlap_;  // the sums; the last is (E v)'L0
  RowMatrix thin_, loadings_, known_;  // (X_j v_r)', (E v)' and L0' for the strip
};

DirectProfile::DirectProfile(const DirectPanel& panel, Index rank, const Execution& execution)
    : EigenProfile(panel.block.periods, rank),
      panel_(panel),
      block_(panel.block),
      execution_(execution),
      is_mixed_(!panel.transform.mixing.isIdentity(0)),
      residuals_(block_.entities, block_.periods) {}

// The cells of E have independent rounding errors, so they add to |E|^2 as a random walk does.
double DirectProfile::resolution() const {
  const Vector weights = transposed_times(panel_.transform.mixing, point());
  const double rounding = 16 * kEpsilon * weights.cwiseAbs().dot(panel_.raw_norms);
  return EigenProfile::resolution() + rounding * point().norm() / std::sqrt(block_.cells());
}

void DirectProfile::combine_variables(const Vector& weights, Span entities) {
  const Index first = entities.begin * size(), cells = entities.size * size();
  RowsMap to = rows_at(residuals_.data() + first, 1, cells, cells);
  std::fill_n(to.data(), cells, 0.0);
  for (Index j = 0; j < block_.variables;) {
    if (panel_.is_sparse(j)) {
      for (const auto& [i, t, value] : panel_.sparse->of(j, entities)) {
        residuals_(i, t) += weights[j] * value;
      }
      ++j;
      continue;
    }
    const Index most = std::min(kCombinedAtOnce, block_.variables - j);
    Index count = 1;
    while (count < most && !panel_.is_sparse(j + count)) ++count;
    multiply(weights.segment(j, count).transpose(), block_.flat().block(j, first, count, cells), to,
             Update::kAdd);
    j += count;
  }
}

const RowMatrix& DirectProfile::square_at(const Vector& a) {
  if (formed_at_.size() == 0 || formed_at_ != a) form_residuals(a);
  return square_;
}

void DirectProfile::form_square(Rows to) {
  const RowMatrix& square = square_at(point());
  for (Index t = 0; t < size(); ++t) std::copy_n(&square(t, 0), size(), &to(t, 0));
}

// The factors leave no less of E than of E Q, for orthonormal columns Q. With R + 1 of those, that
// is the smallest eigenvalue of a tiny matrix.
bool DirectProfile::exceeds(const Vector& a, double level) {
  const Index count = block_.variables;
  if (probed_.size() == 0) {
    const Matrix q =
        orthonormal_beside(panel_.transform.known_factors, Random(0).normal(size(), rank() + 1));
    probed_.resize(q.cols() * count, block_.entities);
    times_factors(block_, panel_.transform, q, probed_, execution_);
  }
  if (probed_.rows() == (rank() + 1) * count) {
    RowMatrix images(rank() + 1, block_.entities);
    multiply_many(a.transpose(), probed_.topRows(count), images.topRows(1), images.rows(),
                  count * block_.entities, block_.entities);
    Matrix square = -level * Matrix::Identity(images.rows(), images.rows());
    multiply_transposed(images, images, square.transpose(), Update::kAdd);
    if (cholesky(square)) return true;
  }
  return EigenProfile::exceeds(a, level);
}

void DirectProfile::form_residuals(const Vector& a) {
  const Transform& transform = panel_.transform;
  const Index length = size();
  const Vector weights = transposed_times(transform.mixing, a);
  RowMatrix time_effects(block_.loading_count, length);
  multiply(weights.transpose(), transform.time_effects,
           rows_at(time_effects.data(), 1, time_effects.size(), time_effects.size()));
  const auto add_entities = [&](Span entities, Vector& sums) {
    for_each_direct_strip(block_, entities, [&](Span strip) {
      combine_variables(weights, strip);
      RowsMap e = rows_at(&residuals_(strip.begin, 0), strip.size, length, length);
      remove_effects(e, transform.known_factors,
                     block_.known_loadings().middleRows(strip.begin, strip.size), time_effects, e);
      add_column_gram(e, rows_at(sums.data(), length, length, length));
    });
  };
  Vector square = parallel_sum(execution_, direct_partition(block_), length * length, add_entities);
  square_.resize(length, length);
  std::copy_n(square.data(), square.size(), square_.data());
  mirror_lower(square_);
  formed_at_ = a;
}

DirectProfile::ThinSums DirectProfile::sum_thin_products(Matrix v, Sums wanted) const {
  const bool with_turns = wanted != Sums::kMoments;
  const Transform& transform = panel_.transform;
  const Index count = block_.variables, rank = v.cols(), known = block_.loading_count;
  const Index length = size(), turn_count = with_turns ? count * v.size() : 0;
  const auto time_effects = [&](Index j) {
    return rows_at(&transform.time_effects(j, 0), known, length, length);
  };
  project_rows_off(transform.known_factors, v.transpose());
  RowMatrix effects(count * rank, known);
  for (Index j = 0; known > 0 && j < count; ++j) {
    multiply_transposed(v.transpose(), time_effects(j), effects.middleRows(j * rank, rank));
  }
  const auto add_entities = [&](Span entities, Vector& sums) {
    ThinPass pass(*this, v, effects, wanted, sums);
    for_each_direct_strip(block_, entities, [&](Span strip) { pass.add(strip); });
  };
  Vector sums = parallel_sum(execution_, direct_partition(block_),
                             count * count + turn_count + rank * known, add_entities);
  ThinSums thin{Eigen::Map<const Matrix>(sums.data(), count, count), {}};
  mirror_lower(thin.moments.transpose());
  if (!with_turns) return thin;

  // (E v)'L0 is only rounding, but the time effects that multiply it can be huge.
  RowsMap turns = rows_at(&sums[count * count], count * rank, length, length);
  const RowsMap overlap = rows_at(turns.data() + turn_count, rank, known, known);
  for (Index j = 0; known > 0 && j < count; ++j) {
    multiply(overlap, time_effects(j), turns.middleRows(j * rank, rank), Update::kSubtract);
  }
  project_rows_off(transform.known_factors, turns);
  thin.turns = rows_at(turns.data(), count, v.size(), v.size());
  return thin;
}

Matrix DirectProfile::moments_without(const Matrix& v) const {
  const Matrix explained = sum_thin_products(v, Sums::kMoments).moments;
  return panel_.moments - (is_mixed_ ? mix_sums(panel_.transform.mixing, explained) : explained);
}

EigenProfile::RegressorProducts DirectProfile::regressor_products(const Matrix& v) const {
  const Index k = block_.variables - 1;
  const ThinSums thin = sum_thin_products(v, Sums::kDerivatives);
  Matrix explained = thin.moments.bottomRightCorner(k, k);
  RowMatrix turns = thin.turns.bottomRows(k);
  if (is_mixed_) {  // no regressor has a part of the outcome
    const Matrix mixing = panel_.transform.mixing.bottomRightCorner(k, k);
    explained = mix_sums(mixing, explained);
    multiply(mixing, thin.turns.bottomRows(k), turns);
  }
  // <Z_k v, E v> is half of v' turns. Unlike `explained`, that is mixed only once.
  Vector score = times(panel_.moments.bottomRows(k), point());
  const Eigen::Map<const Eigen::RowVectorXd> flat(v.data(), v.size());
  for (Index l = 0; l < k; ++l) score[l] -= turns.row(l).dot(flat) / 2;
  return {std::move(score), panel_.moments.bottomRightCorner(k, k) - explained, std::move(turns)};
}

Matrix DirectProfile::pooled() const {
  const TileReader reader(block_, panel_.transform);
  const Index length = size();
  const auto add_entities = [&](Span entities, Vector& sums) {
    PagedMatrix rows(block_.variables * kLeastDirectStrip, padded(length));
    for (Index i = entities.begin; i < entities.end(); i += kLeastDirectStrip) {
      const Span strip{i, std::min(kLeastDirectStrip, entities.end() - i)};
      reader.read_rows(strip, rows.data(), strip.size * rows.cols(), rows.cols());
      add_column_gram(rows.topLeftCorner(block_.variables * strip.size, length),
                      rows_at(sums.data(), length, length, length));
    }
  };
  Matrix total = parallel_sum(execution_, direct_partition(block_), length * length, add_entities)
                     .reshaped(length, length);
  mirror_lower(total.transpose());
  return total;
}

RowMatrix DirectProfile::loading_products(const Matrix& v) const {
  RowMatrix products = sum_thin_products(v, Sums::kLoadingProducts).turns;
  if (is_mixed_) mix_rows(panel_.transform.mixing, products);
  return products;
}

}  // namespace eigenpanel
