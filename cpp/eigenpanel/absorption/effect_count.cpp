#include "eigenpanel/absorption/effect_count.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/absorption/category_effects.hpp"
#include "eigenpanel/absorption/modular_rank.hpp"
#include "eigenpanel/absorption/numerical_rank.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Whole numbers up to this size are taken to be exact, and not the result of rounding.
constexpr double kLargestExactValue = 1e9;

using Residues = Eigen::Matrix<Residue, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

Index constants_in(const KnownColumns& known) { return known.powers > 0; }
Index beyond_constant(const KnownColumns& known) {
  return known.basis.cols() - constants_in(known);
}

bool has_whole_numbers(const KnownColumns& known) {
  const auto own = known.own.array();
  return (own == own.round() && own.abs() <= kLargestExactValue).all();
}

// The columns other than the constant. The user's own numbers keep the relations that the rounding
// in the basis has spoilt. They cannot serve if one of them depends on the others up to rounding.
Residues residues_beyond_constant(const KnownColumns& known) {
  const Index extra = known.basis.cols() - known.powers,
              trends = known.powers - constants_in(known);
  const bool own_serve = extra == known.own.cols() || has_whole_numbers(known);
  const Matrix own = own_serve ? known.own : Matrix(known.basis.rightCols(extra));
  Residues residues(known.basis.rows(), trends + own.cols());
  for (Index row = 0; row < residues.rows() && residues.cols() > 0; ++row) {
    const Residue position =
        residue_of(static_cast<double>(known.positions.size() > 0 ? known.positions[row] : row));
    for (Index j = 0; j < trends; ++j) {
      residues(row, j) = j == 0 ? position : residue_product(position, residues(row, j - 1));
    }
    for (Index j = 0; j < own.cols(); ++j) residues(row, trends + j) = residue_of(own(row, j));
  }
  return residues;
}

// A row for each observed cell: its dummies, its entity's series and its period's traits.
SparseRows rows_of_effects(const std::vector<Categories>& sets, const ObservedCells& observed,
                           const Residues& series, const Residues& traits) {
  const Index first_series = effect_count(sets);
  const Index first_trait = first_series + observed.rows() * series.cols();
  SparseRows rows{first_trait + observed.cols() * traits.cols()};
  rows.starts.reserve(observed.count() + 1);
  rows.terms.reserve(observed.count() * sets.size());
  const auto add = [&](Index column, Residue value) {
    if (value != 0) rows.terms.push_back({static_cast<std::uint32_t>(column), value});
  };
  for (Index i = 0; i < observed.rows(); ++i) {
    for (Index t = 0; t < observed.cols(); ++t) {
      if (!observed(i, t)) continue;
      Index offset = 0;
      for (const Categories& set : sets) {
        add(offset + set.row(i)[t], 1);
        offset += set.count;
      }
      for (Index j = 0; j < series.cols(); ++j) {
        add(first_series + i * series.cols() + j, series(t, j));
      }
      for (Index j = 0; j < traits.cols(); ++j) {
        add(first_trait + t * traits.cols() + j, traits(i, j));
      }
      rows.starts.push_back(rows.terms.size());
    }
  }
  return rows;
}

// The sets that no other one spans, and the rank of their dummies if only pairs of them overlapped.
struct FinestSets {
  std::vector<Categories> sets;
  Index pairwise_rank = 0;
};

FinestSets finest_sets(const std::vector<Categories>& sets) {
  const auto count = static_cast<Index>(sets.size());
  Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic> shared(count, count);
  for (Index j = 0; j < count; ++j) {
    for (Index k = 0; k <= j; ++k) shared(j, k) = shared(k, j) = shared_dimension(sets[j], sets[k]);
  }
  FinestSets finest;
  std::vector<Index> kept;
  for (Index j = 0; j < count; ++j) {
    bool is_spanned = false;  // of two equal sets, the first stays
    for (Index k = 0; k < count; ++k) {
      is_spanned |= shared(j, k) == shared(j, j) && (k < j || shared(k, k) > shared(j, j));
    }
    if (is_spanned) continue;
    Index overlap = 0;
    for (const Index k : kept) overlap = std::max(overlap, shared(j, k));
    kept.push_back(j);
    finest.sets.push_back(sets[j]);
    finest.pairwise_rank += shared(j, j) - overlap;
  }
  return finest;
}

// The entity of each cell, or else its period.
IndexVector ids_of_cells(const ObservedCells& observed, bool of_entities) {
  IndexVector ids(observed.size());
  for (Index i = 0, cell = 0; i < observed.rows(); ++i) {
    for (Index t = 0; t < observed.cols(); ++t) {
      ids[cell++] = !observed(i, t) ? -1 : of_entities ? i : t;
    }
  }
  return ids;
}

// Of the dummies and the known factors and loadings together, by the cheapest way that is exact.
RankBound rank_of_effects(std::vector<Categories> sets, const ObservedCells& observed,
                          const KnownColumns& factors, const KnownColumns& loadings,
                          const Execution& execution) {
  const Index n = observed.rows(), t = observed.cols();
  const IndexVector entities = ids_of_cells(observed, true),
                    periods = ids_of_cells(observed, false);
  const Index others = n * beyond_constant(factors) + t * beyond_constant(loadings);
  if (constants_in(factors)) sets.insert(sets.begin(), {entities.data(), n, t, n});
  Index of_periods = 0;
  if (constants_in(loadings) && others == 0 && !sets.empty() && stayers_link_periods(sets)) {
    of_periods = t - 1;
  } else if (constants_in(loadings)) {
    sets.insert(sets.begin() + constants_in(factors), {periods.data(), n, t, t});
  }
  const FinestSets finest = finest_sets(sets);
  if (others == 0 && finest.sets.size() <= 2) return {of_periods + finest.pairwise_rank};

  const bool is_whole = has_whole_numbers(factors) && has_whole_numbers(loadings);
  if (!is_whole) {
    std::vector<Categories> beside_series = finest.sets;
    if (!beside_series.empty() && beside_series[0].codes == entities.data()) {
      beside_series.erase(beside_series.begin());
    }
    const Matrix traits = loadings.basis.rightCols(beyond_constant(loadings));
    if (const auto rank =
            numerical_rank(beside_series, observed, factors.basis, traits, execution)) {
      return {*rank};
    }
  }
  // Each product of a known loading and a known factor is among the effects twice.
  const Index twice =
      factors.basis.cols() * loadings.basis.cols() - constants_in(factors) * constants_in(loadings);
  const Index most = finest.pairwise_rank + others - twice;
  const SparseRows rows = rows_of_effects(finest.sets, observed, residues_beyond_constant(factors),
                                          residues_beyond_constant(loadings));
  if (std::max(rows.rows(), rows.columns) > std::numeric_limits<std::uint32_t>::max()) {
    return {of_periods + most, false};
  }
  const RankBound rank = modular_rank(rows, execution);
  return {of_periods + std::min(rank.value, most), rank.is_exact && is_whole};
}

// How many dimensions the groups of group-by-period effects add to the known loadings.
RankBound added_loadings(const std::vector<CategoryLayout>& sets, const Matrix& known,
                         const Execution& execution) {
  const Index n = known.rows();
  std::vector<Categories> groups;
  for (const CategoryLayout& set : sets) {
    if (set.is_group_by_period)
      groups.push_back({set.group_of_entity.data(), n, 1, set.entity_groups});
  }
  if (groups.empty()) return {};
  const ObservedCells is_seen = Eigen::Map<const IndexVector>(groups[0].codes, n).array() >= 0;
  RankBound rank = rank_of_effects(groups, is_seen, {Matrix(1, 0), 0, {}, {}},
                                   {Matrix(n, 0), 0, {}, {}}, execution);
  if (known.cols() == 0) return rank;
  const Vector weights = is_seen.cast<double>().matrix();
  const CategoryDesign design{groups, ConstRows(rows_at(weights.data(), n, 1, 1)), Matrix(1, 0),
                              Matrix(n, 0)};
  const RowMatrix means = fit_category_effects(known.transpose(), design, execution).effects;
  Matrix left(n, known.cols());
  subtract_category_effects(known.transpose(), groups, means, left.transpose(), execution);
  const Vector sizes = thin_svd(rows_scaled(weights, left)).values;
  rank.value += (sizes.array() > kRoundingOfKnown * std::sqrt(n)).count() - known.cols();
  return rank;
}

}  // namespace

EffectCount count_effects(const std::vector<CategoryLayout>& sets,
                          const std::optional<ConstRows>& weights, const KnownColumns& factors,
                          const KnownColumns& loadings, const Execution& execution) {
  const Index n = loadings.basis.rows(), t = factors.basis.rows();
  const RankBound groups = added_loadings(sets, loadings.basis, execution);
  const bool is_complete = !weights || (weights->array() > 0).all();
  if (is_complete && groups.is_exact && are_group_by_period(sets)) return {groups.value};

  ObservedCells observed = ObservedCells::Constant(n, t, true);
  if (weights) observed = weights->array() > 0;
  const Index free_periods = t - factors.basis.cols();
  const Index nominal = n * t - (n - loadings.basis.cols()) * free_periods;
  const RankBound known = is_complete ? RankBound{nominal}
                                      : rank_of_effects({}, observed, factors, loadings, execution);
  const RankBound all =
      rank_of_effects(categories_of(sets), observed, factors, loadings, execution);
  // The factors overlap with each added loading, so a bound on those would err on the wrong side.
  const Index added = groups.is_exact ? groups.value : 0;
  return {added, all.value - known.value - added * free_periods, nominal - known.value,
          groups.is_exact && known.is_exact && all.is_exact};
}

}  // namespace eigenpanel
