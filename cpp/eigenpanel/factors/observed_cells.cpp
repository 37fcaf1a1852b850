#include "eigenpanel/factors/observed_cells.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel::factors {
namespace {

constexpr Index kBlockSeries = 16;  // rows that the prefetcher can follow at once
constexpr Index kEras = 8;          // spells that begin in the same era are sorted by their ends

// From each series' first observation to its last.
std::vector<Span> spells_of(const ConstRows& z) {
  std::vector<Span> spells(z.cols());
  for (Index t = 0; t < z.rows(); ++t) {
    for (Index i = 0; i < z.cols(); ++i) {
      if (std::isnan(z(t, i))) continue;
      if (spells[i].size == 0) spells[i].begin = t;
      spells[i].size = t + 1 - spells[i].begin;
    }
  }
  return spells;
}

Span longest_whole_run(const ConstRows& observed, Span periods) {
  Span longest{periods.begin, 0}, run = longest;
  for (Index t = periods.begin; t < periods.end(); ++t) {
    run = observed.col(t).minCoeff() > 0 ? Span{run.begin, run.size + 1} : Span{t + 1, 0};
    if (run.size > longest.size) longest = run;
  }
  return longest;
}

// Adds grid_ij x_j over a rectangle of the grid to column i of `total`, for each i of `side`.
void add_products(const RowMatrix& grid, Span series, Span periods, Side side, const Matrix& x,
                  Rows total) {
  const auto cells = grid.block(series.begin, periods.begin, series.size, periods.size);
  if (side == Side::kSeries) {
    multiply_transposed(x.middleRows(periods.begin, periods.size).transpose(), cells,
                        total.middleCols(series.begin, series.size), Update::kAdd);
  } else {
    multiply(x.middleRows(series.begin, series.size).transpose(), cells,
             total.middleCols(periods.begin, periods.size), Update::kAdd);
  }
}

}  // namespace

ObservedCells::ObservedCells(const ConstRows& z)
    : order_(z.cols()),
      values_(RowMatrix::Zero(z.cols(), z.rows())),
      observed_(RowMatrix::Zero(z.cols(), z.rows())) {
  const std::vector<Span> spells = spells_of(z);
  const auto key = [&](Index i) {
    return std::pair(spells[i].begin * kEras / z.rows(), spells[i].end());
  };
  std::iota(order_.begin(), order_.end(), 0);
  std::stable_sort(order_.begin(), order_.end(), [&](Index a, Index b) { return key(a) < key(b); });

  for (Index first = 0; first < z.cols(); first += kBlockSeries) {
    const Span series{first, std::min(kBlockSeries, z.cols() - first)};
    Index begin = z.rows(), end = 0;
    for (Index i = series.begin; i < series.end(); ++i) {
      const Span spell = spells[order_[i]];
      begin = std::min(begin, spell.begin);
      end = std::max(end, spell.end());
      for (Index t = spell.begin; t < spell.end(); ++t) {
        if (std::isnan(z(t, order_[i]))) continue;
        values_(i, t) = z(t, order_[i]);
        observed_(i, t) = 1;
      }
    }
    const Span periods{begin, end - begin};
    blocks_.push_back(
        {series, periods, longest_whole_run(observed_.middleRows(first, series.size), periods)});
  }
  count_ = observed_.sum();
  squares_ = values_.squaredNorm();
}

Matrix ObservedCells::sums(Side side, const Matrix& x, const Execution& execution) const {
  const auto add = [&](const Block& block, Rows total) {
    const auto& [series, periods, whole] = block;
    add_products(observed_, series, {periods.begin, whole.begin - periods.begin}, side, x, total);
    add_products(observed_, series, {whole.end(), periods.end() - whole.end()}, side, x, total);
    // Where no cell is missing, all members have the same sum.
    const Span own = side == Side::kSeries ? series : whole;
    const Span other = side == Side::kSeries ? whole : series;
    for (Index k = 0; k < x.cols(); ++k) {
      total.row(k).segment(own.begin, own.size).array() +=
          x.col(k).segment(other.begin, other.size).sum();
    }
  };
  return over_blocks(side, x.cols(), add, execution);
}

Matrix ObservedCells::products(Side side, const Matrix& x, const Execution& execution) const {
  const auto add = [&](const Block& block, Rows total) {
    add_products(values_, block.series, block.periods, side, x, total);
  };
  return over_blocks(side, x.cols(), add, execution);
}

double ObservedCells::squared_error(const Matrix& by_series, const Matrix& by_period,
                                    const Execution& execution) const {
  return parallel_sum(execution, shares(), 1, [&](Span share, Vector& total) {
    for (Index b = share.begin; b < share.end(); ++b) {
      const Span series = blocks_[b].series, periods = blocks_[b].periods;
      const auto part_of = [&](const RowMatrix& grid) {
        return grid.block(series.begin, periods.begin, series.size, periods.size);
      };
      RowMatrix errors = part_of(values_);
      multiply(by_series.middleRows(series.begin, series.size),
               by_period.middleRows(periods.begin, periods.size).transpose(), errors,
               Update::kSubtract);
      total[0] += errors.cwiseProduct(part_of(observed_)).squaredNorm();
    }
  })[0];
}

Partition ObservedCells::shares() const {
  return Partition(blocks_.size(), 1.0 * kBlockSeries * values_.cols());
}

Matrix ObservedCells::over_blocks(Side side, Index rows,
                                  const std::function<void(const Block&, Rows)>& add,
                                  const Execution& execution) const {
  const auto add_share = [&](Span share, Vector& total) {
    for (Index b = share.begin; b < share.end(); ++b) {
      add(blocks_[b], rows_at(total.data(), rows, size(side), size(side)));
    }
  };
  Vector total;
  if (side == Side::kSeries) {  // no two blocks have a series in common
    total.setZero(rows * size(side));
    parallel_for(execution, shares(), [&](Span share) { add_share(share, total); });
  } else {
    total = parallel_sum(execution, shares(), rows * size(side), add_share);
  }
  return Eigen::Map<const Matrix>(total.data(), size(side), rows);
}

}  // namespace eigenpanel::factors
