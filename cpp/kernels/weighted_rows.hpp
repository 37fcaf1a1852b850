// The two halves of a weighted regression of each row on one basis. A tile of cells stays in the
// registers through all the products of a half, which have too few terms to pay for a pass each.
#pragma once

#include "eigenpanel/base/panel_kernels.hpp"
#include "simd.hpp"

namespace eigenpanel {
namespace {

constexpr int kTileRows = 4;  // of two registers each, which leaves half of them for the operands
constexpr Index kShortRow = 64;  // the next tile of such rows comes too soon to be fetched in time

#define EIGENPANEL_EACH_CELL      \
  for (int r = 0; r < kRows; ++r) \
    for (int p = 0; p < kPackets; ++p)

// A class template would drop the attributes of a register's type, so tiles name it by its width.
template <int kWidth>
EIGEN_ALWAYS_INLINE auto zero_register() {
  if constexpr (kWidth == simd::kLanes) {
    return simd::splat(0);
  } else if constexpr (kWidth == simd::kHalfLanes) {
    return simd::splat<simd::HalfPacket>(0);
  } else {
    return 0.0;
  }
}

// The cells of rows i.. and columns t.., in matrices with `cols` columns.
template <int kRows, int kPackets, int kStep>
struct CellTile {
  using P = decltype(zero_register<kStep>());
  Index i, t, cols;
  P cells[kRows][kPackets] = {};

  EIGEN_ALWAYS_INLINE Index at(int r, int p) const { return (i + r) * cols + t + p * kStep; }
  EIGEN_ALWAYS_INLINE void load(const double* from) {
    EIGENPANEL_EACH_CELL cells[r][p] = simd::load<P>(from + at(r, p));
  }
  EIGEN_ALWAYS_INLINE void store(double* to) const {
    EIGENPANEL_EACH_CELL simd::store(to + at(r, p), cells[r][p]);
  }
  // The processor's own fetching loses track of a few short rows that are read side by side.
  EIGEN_ALWAYS_INLINE void fetch_later_rows(const double* from) const {
    if constexpr (kPackets > 1) {
      const Index distance = (cols < kShortRow ? 4 : 1) * kTileRows * cols;
      for (int r = 0; r < kRows; ++r) simd::fetch_ahead(from + at(r, 0), distance);
    }
  }
  // cells += left right, with `depth` terms.
  EIGEN_ALWAYS_INLINE void add_product(const double* left, const double* right, Index depth) {
    for (Index d = 0; d < depth; ++d) {
      EIGENPANEL_EACH_CELL cells[r][p] =
          simd::fma(simd::splat<P>(left[(i + r) * depth + d]),
                    simd::load<P>(right + d * cols + t + p * kStep), cells[r][p]);
    }
  }
  EIGEN_ALWAYS_INLINE P weight(const WeightedRows& w, int r, int p) const {
    return simd::load<P>(w.weights + at(r, p));
  }
  // Adds cells right' to `lanes`, which has a register of partial sums for each entry.
  EIGEN_ALWAYS_INLINE void add_row_sums(const double* right, Index count, double* lanes) const {
    for (Index j = 0; j < count; ++j) {
      P held[kPackets];
      for (int p = 0; p < kPackets; ++p) held[p] = simd::load<P>(right + j * cols + t + p * kStep);
      for (int r = 0; r < kRows; ++r) {
        double* to = lanes + (j * kTileRows + r) * simd::kLanes;
        P sum = simd::load<P>(to);
        for (int p = 0; p < kPackets; ++p) sum = simd::fma(cells[r][p], held[p], sum);
        simd::store(to, sum);
      }
    }
  }
  // to += left' cells, for the first `count` of the `stride` columns of left.
  EIGEN_ALWAYS_INLINE void add_column_sums(const double* left, Index stride, Index count,
                                           double* to) const {
    for (Index a = 0; a < count; ++a) {
      P sums[kPackets];
      for (int p = 0; p < kPackets; ++p) sums[p] = simd::load<P>(to + a * cols + t + p * kStep);
      EIGENPANEL_EACH_CELL sums[p] =
          simd::fma(simd::splat<P>(left[(i + r) * stride + a]), cells[r][p], sums[p]);
      for (int p = 0; p < kPackets; ++p) simd::store(to + a * cols + t + p * kStep, sums[p]);
    }
  }
};

template <int kRows, int kPackets, int kStep>
EIGEN_ALWAYS_INLINE void work_on_tile(CellTile<kRows, kPackets, kStep> tile, const WeightedRows& w,
                                      const RowMoments& job, double* lanes) {
  tile.fetch_later_rows(w.weights);
  if (job.cells) {
    tile.fetch_later_rows(job.cells);
    tile.load(job.cells);
  } else {
    EIGENPANEL_EACH_CELL tile.cells[r][p] = zero_register<kStep>();
  }
  if (job.count > 0) {
    tile.add_product(job.loadings, job.step, job.count);
    tile.store(job.changed);
  }
  EIGENPANEL_EACH_CELL tile.cells[r][p] = simd::mul(tile.cells[r][p], tile.weight(w, r, p));
  tile.add_row_sums(job.basis, w.size, lanes);
  if (w.rank == 0) return;
  tile.fetch_later_rows(w.residuals);
  tile.load(w.residuals);
  tile.add_row_sums(job.against_residuals, w.rank, lanes);
}

template <int kRows, int kPackets, int kStep>
EIGEN_ALWAYS_INLINE void work_on_tile(CellTile<kRows, kPackets, kStep> tile, const WeightedRows& w,
                                      const RowRemainders& job, double* lanes) {
  using P = decltype(zero_register<kStep>());
  if (job.residual_sums != job.sums && !job.weighted) {  // else `row_moments` has just read them
    tile.fetch_later_rows(job.cells);
    tile.fetch_later_rows(w.weights);
    if (w.rank > 0) tile.fetch_later_rows(w.residuals);
  }
  tile.load(job.cells);
  tile.add_product(job.coefficients, job.minus_basis, w.size);
  if (job.weighted) {
    P squares = simd::load<P>(lanes);
    EIGENPANEL_EACH_CELL {
      const P left = tile.cells[r][p];
      tile.cells[r][p] = simd::mul(left, tile.weight(w, r, p));
      squares = simd::fma(left, tile.cells[r][p], squares);
    }
    simd::store(lanes, squares);
    tile.fetch_later_rows(job.weighted);
    tile.store(job.weighted);
  } else {
    EIGENPANEL_EACH_CELL tile.cells[r][p] = simd::mul(tile.cells[r][p], tile.weight(w, r, p));
  }
  tile.add_column_sums(job.loadings, job.count, job.count, job.sums);
  if (w.rank == 0) return;
  tile.load(w.residuals);
  tile.add_column_sums(job.coefficients, w.size, w.rank, job.residual_sums);
}

#undef EIGENPANEL_EACH_CELL

template <int kRows, class Job>
EIGEN_DONT_INLINE void work_on_rows(Index i, const WeightedRows& shared_rows, const Job& shared_job,
                                    double* lanes) {
  const WeightedRows w = shared_rows;  // local copies cannot alias the stores
  const Job job = shared_job;
  Index t = w.first;
  const auto fits = [&](int width) { return t + width <= w.end; };
  for (; fits(2 * simd::kLanes); t += 2 * simd::kLanes) {
    work_on_tile(CellTile<kRows, 2, simd::kLanes>{i, t, w.cols}, w, job, lanes);
  }
  for (; fits(simd::kHalfLanes); t += simd::kHalfLanes) {
    work_on_tile(CellTile<kRows, 1, simd::kHalfLanes>{i, t, w.cols}, w, job, lanes);
  }
  for (; fits(1); ++t) work_on_tile(CellTile<kRows, 1, 1>{i, t, w.cols}, w, job, lanes);
}

// Returns how many rows it took.
template <class Job>
Index work_on_next_rows(Index i, const WeightedRows& w, const Job& job, double* lanes) {
  if (i + kTileRows > w.rows) return work_on_rows<1>(i, w, job, lanes), 1;
  return work_on_rows<kTileRows>(i, w, job, lanes), kTileRows;
}

void row_moments(const WeightedRows& w, const RowMoments& job, double* scratch) {
  static_assert(kTileRows * simd::kLanes <= RowMoments::kScratchPerMoment);
  for (Index i = 0; i < w.rows;) {
    for (Index j = 0; j < w.size * kTileRows; ++j) {
      simd::store(scratch + j * simd::kLanes, simd::splat(0));
    }
    const Index taken = work_on_next_rows(i, w, job, scratch);
    for (Index r = 0; r < taken; ++r, ++i) {
      for (Index j = 0; j < w.size; ++j) {
        job.moments[i * w.size + j] =
            simd::sum(simd::load(scratch + (j * kTileRows + r) * simd::kLanes));
      }
    }
  }
}

double row_remainders(const WeightedRows& w, const RowRemainders& job) {
  double squares[simd::kLanes] = {};
  for (Index i = 0; i < w.rows;) i += work_on_next_rows(i, w, job, squares);
  return simd::sum(simd::load(squares));
}

}  // namespace
}  // namespace eigenpanel
