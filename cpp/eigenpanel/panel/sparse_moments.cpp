#include "eigenpanel/panel/sparse_moments.hpp"

#include <algorithm>
#include <vector>

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/tiles.hpp"

namespace eigenpanel {
namespace {

// The effects' part is subtracted from a sparse variable's square. Where less than this share is
// left, that loses more than two digits.
constexpr double kLeastSparseShareLeft = 1e-2;
// A strip of one variable stays in the first-level cache.
constexpr Index kSparseStripCells = 2048;

// With X~ = M_L0 X M_F0, a sparse S and a dense D have <S~, D~> = <S, D~>, and two sparse ones have
//   <S~_j, S~_k> = <S_j, S_k> - <S_j F0, S_k F0> - <L0 time_effects_j, L0 time_effects_k>.
// The sums are for the dense variables first and the sparse ones after them, as in `order`.
class SparseMomentPass {
 public:
  SparseMomentPass(const PanelBlock& block, const SparseCells& sparse, const Transform& transform,
                   const std::vector<Index>& order, Index dense, Vector& sums)
      : block_(block),
        sparse_(sparse),
        transform_(transform),
        order_(order),
        dense_(dense),
        strip_(std::max<Index>(1, kSparseStripCells / block.periods)),
        moments_(rows_at(sums.data(), block.variables, block.variables, block.variables)),
        raw_squares_(sums.data() + moments_.size()),
        cells_(dense + 1, strip_ * block.periods) {
    std::fill_n(&cells_(dense, 0), cells_.cols(), 0.0);
  }

  void add(Span entities) {
    for (Index i = entities.begin; i < entities.end(); i += strip_) {
      const Span strip{i, std::min(strip_, entities.end() - i)};
      add_dense(strip);
      add_sparse(strip);
    }
  }

 private:
  void add_dense(Span strip) {
    const Index length = block_.periods, known = block_.loading_count, size = strip.size * length;
    for (Index d = 0; d < dense_; ++d) {
      const double* raw = block_.variable(order_[d]).data() + strip.begin * length;
      raw_squares_[order_[d]] += Eigen::Map<const Vector>(raw, size).squaredNorm();
      remove_effects(rows_at(raw, strip.size, length, length), transform_.known_factors,
                     block_.known_loadings().middleRows(strip.begin, strip.size),
                     rows_at(transform_.time_effects.data() + order_[d] * known * length, known,
                             length, length),
                     rows_at(&cells_(d, 0), strip.size, length, length));
    }
    add_row_gram(cells_.topLeftCorner(dense_, size), moments_.topLeftCorner(dense_, dense_));
  }

  void add_sparse(Span strip) {
    const Matrix& factors = transform_.known_factors;
    const Index count = block_.variables - dense_;
    const auto place = [&](const NonzeroCell& cell) {
      return (cell.entity - strip.begin) * block_.periods + cell.period;
    };
    const auto product_with = [&](const SparseCells::Range& own, const double* cells) {
      double total = 0;
      for (const NonzeroCell& cell : own) total += cell.value * cells[place(cell)];
      return total;
    };
    along_.resize(count, strip.size * factors.cols());
    std::fill_n(along_.data(), along_.size(), 0.0);
    double* spread = &cells_(dense_, 0);  // zero, but for the variable in hand
    for (Index j = dense_; j < block_.variables; ++j) {
      const SparseCells::Range own = sparse_.of(order_[j], strip);
      for (Index d = 0; d < dense_; ++d) moments_(j, d) += product_with(own, &cells_(d, 0));
      for (const NonzeroCell& cell : own) {
        raw_squares_[order_[j]] += cell.value * cell.value;
        spread[place(cell)] = cell.value;
        for (Index f = 0; f < factors.cols(); ++f) {
          along_(j - dense_, f * strip.size + cell.entity - strip.begin) +=
              cell.value * factors(cell.period, f);
        }
      }
      for (Index k = dense_; k <= j; ++k) {
        moments_(j, k) += product_with(sparse_.of(order_[k], strip), spread);
      }
      for (const NonzeroCell& cell : own) spread[place(cell)] = 0;
    }
    multiply_transposed(along_, along_, moments_.bottomRightCorner(count, count),
                        Update::kSubtract);
  }

  const PanelBlock& block_;
  const SparseCells& sparse_;
  const Transform& transform_;
  const std::vector<Index>& order_;
  Index dense_, strip_;
  RowsMap moments_;
  double* raw_squares_;
  PagedMatrix cells_;  // each D~ in the strip, and a row to spread a sparse variable in
  RowMatrix along_;    // S_j F0
};

// <L0 time_effects_j, L0 time_effects_k>, for all the variables.
RowMatrix time_effect_moments(const PanelBlock& block, const RowMatrix& time_effects) {
  const Index known = block.loading_count, length = block.periods;
  RowMatrix gram(known, known), scaled(time_effects.rows(), time_effects.cols());
  RowMatrix moments = RowMatrix::Zero(block.variables, block.variables);
  if (known == 0) return moments;
  multiply(block.known_loadings().transpose(), block.known_loadings(), gram);
  multiply_many(gram, rows_at(time_effects.data(), known, length, length),
                rows_at(scaled.data(), known, length, length), block.variables, known * length,
                known * length);
  multiply_transposed(time_effects, scaled, moments);
  return moments;
}

}  // namespace

std::optional<Vector> sum_sparse_moments(const PanelBlock& block, const SparseCells& sparse,
                                         const Transform& transform, const Execution& execution) {
  const Index count = block.variables;
  std::vector<Index> order;
  for (Index j = 0; j < count; ++j) {
    if (!sparse.holds(j)) order.push_back(j);
  }
  const Index dense = order.size();
  if (2 * dense > count) return std::nullopt;
  for (Index j = 0; j < count; ++j) {
    if (sparse.holds(j)) order.push_back(j);
  }
  const Vector ordered = parallel_sum(
      execution, TileWalk::partition(block), count * count + count, [&](Span entities, Vector& to) {
        SparseMomentPass(block, sparse, transform, order, dense, to).add(entities);
      });
  const RowMatrix of_time_effects = time_effect_moments(block, transform.time_effects);
  Vector sums = ordered;
  for (Index j = 0; j < count; ++j) {
    for (Index k = 0; k <= j; ++k) {
      const auto [low, high] = std::minmax(order[j], order[k]);
      sums[high * count + low] =
          ordered[j * count + k] - (k < dense ? 0 : of_time_effects(high, low));
    }
    const double left = sums[order[j] * (count + 1)], raw = sums[count * count + order[j]];
    if (j >= dense && !(left > kLeastSparseShareLeft * raw)) return std::nullopt;
  }
  return sums;
}

}  // namespace eigenpanel
