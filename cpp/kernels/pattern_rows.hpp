// The regressions of one pattern's rows. A pattern is often so small that a general product would
// spend more time on its set-up than on the arithmetic.
#pragma once

#include <cmath>

#include "eigenpanel/base/panel_kernels.hpp"
#include "simd.hpp"

namespace eigenpanel {
namespace {

// A series of which the others leave less than this share of squares in a pattern is left out.
constexpr double kUnseenSeries = 1e-24;
// Patterns lie one after another in memory, but are too short for the processor to fetch ahead.
constexpr Index kLineNumbers = 8, kFetchedAhead = 256;

// With kSize above zero, that is the number of the series and of the loadings, and loops unroll.
template <int kSize>
struct PatternSteps {
  using Packet = simd::Packet;
  static constexpr Index kLanes = simd::kLanes;

  const PatternRows p;  // a local copy cannot alias the stores

  EIGEN_ALWAYS_INLINE Index size() const { return kSize > 0 ? kSize : p.size; }
  EIGEN_ALWAYS_INLINE Index sides() const { return kSize > 0 ? kSize : p.rank + p.known; }
  EIGEN_ALWAYS_INLINE bool is_one_run() const {
    return p.columns[0] + p.width <= p.cols && p.columns[p.cells - 1] - p.columns[0] < p.cells;
  }

  // Between `count` rows as wide as the panel and as wide as the pattern, times the roots each way.
  EIGEN_ALWAYS_INLINE void gather(const double* from, Index count, double* to) const {
    for (Index j = 0; j < count; ++j, from += p.cols, to += p.width) {
      for (Index t = 0; t < p.width; ++t) to[t] = p.roots[t] * from[p.columns[t]];
    }
  }
  EIGEN_ALWAYS_INLINE void scatter(const double* from, Index count, double* to) const {
    const bool is_run = is_one_run();
    for (Index j = 0; j < count; ++j, from += p.width, to += p.cols) {
      for (Index t = 0; t < p.width && is_run; t += kLanes) {
        double* run = to + p.columns[0] + t;
        simd::store(run, simd::fma(simd::load(p.roots + t), simd::load(from + t), simd::load(run)));
      }
      for (Index t = 0; t < p.cells && !is_run; ++t) to[p.columns[t]] += p.roots[t] * from[t];
    }
  }

  EIGEN_ALWAYS_INLINE void fetch(const double* from, Index rows) const {
    for (Index t = 0; t < rows * p.width; t += kLineNumbers) simd::prefetch(from + t);
  }

  EIGEN_ALWAYS_INLINE void clear(double* to, Index count) const {
    for (Index t = 0; t < count * p.width; t += kLanes) simd::store(to + t, simd::splat(0));
  }

  // y = whitened x
  EIGEN_ALWAYS_INLINE void project(const double* x, double* y) const {
    for (Index s = 0; s < size(); s += kLanes) {
      Packet sums[kLanes];
      for (int l = 0; l < kLanes; ++l) sums[l] = simd::splat(0);
      for (Index t = 0; t < p.width; t += kLanes) {
        const Packet cells = simd::load(x + t);
        for (int l = 0; l < kLanes; ++l) {
          if (s + l >= size()) continue;
          sums[l] = simd::fma(cells, simd::load(p.whitened + (s + l) * p.width + t), sums[l]);
        }
      }
      double lanes[kLanes];
      simd::store(lanes, simd::sums_of(sums));
      for (int l = 0; l < kLanes; ++l) {
        if (s + l < size()) y[s + l] = lanes[l];
      }
    }
  }

  // Column t of x - whitened' y, given -y.
  EIGEN_ALWAYS_INLINE Packet remainder(const double* x, const double* minus_y, Index t) const {
    Packet left = simd::load(x + t);
    for (Index s = 0; s < size(); ++s) {
      left = simd::fma(simd::splat(minus_y[s]), simd::load(p.whitened + s * p.width + t), left);
    }
    return left;
  }

  // Column t of `to` gains by[j] cells in its row j.
  EIGEN_ALWAYS_INLINE void add_multiples(const double* by, Index count, const Packet& cells,
                                         Index t, double* to) const {
    for (Index j = 0; j < count; ++j) {
      double* own = to + j * p.width + t;
      simd::store(own, simd::fma(simd::splat(by[j]), cells, simd::load(own)));
    }
  }

  // c = triangle' y, and -y.
  EIGEN_ALWAYS_INLINE void unwhiten(const double* y, double* c, double* minus_y) const {
    for (Index j = 0; j < size(); ++j) {
      double sum = 0;
      for (Index s = 0; s <= j; ++s) sum += y[s] * p.triangle[s * size() + j];
      c[j] = sum;
      minus_y[j] = -y[j];
    }
  }

  // Gram-Schmidt on the rows of (B, the roots of the ridges), the known series first. It stays
  // accurate where a factor is nearly constant on the pattern, and G nearly singular.
  void run(const PatternWhitening& job) const {
    double *rows = p.whitened, *triangle = p.triangle;
    gather(job.basis, size(), rows);
    for (Index j = 0; j < size() * size(); ++j) triangle[j] = j % (size() + 1) == 0;
    const auto product = [&](Index j, Index k) {
      Packet lanes = simd::splat(0);
      for (Index t = 0; t < p.width; t += kLanes) {
        lanes = simd::fma(simd::load(rows + j * p.width + t), simd::load(rows + k * p.width + t),
                          lanes);
      }
      double sum = 0;
      for (Index l = k; l < size(); ++l) {
        sum += job.ridges[l] * triangle[j * size() + l] * triangle[k * size() + l];
      }
      return sum + simd::sum(lanes);
    };
    for (Index j = size() - 1; j >= 0; --j) {
      double* own = rows + j * p.width;
      for (Index k = size() - 1; k > j; --k) {
        const double minus = -product(j, k);
        for (Index t = 0; t < p.width; t += kLanes) {
          add_multiples(&minus, 1, simd::load(rows + k * p.width + t), t, own);
        }
        for (Index l = k; l < size(); ++l)
          triangle[j * size() + l] += minus * triangle[k * size() + l];
      }
      const double left = product(j, j), scale = left > kUnseenSeries ? 1 / std::sqrt(left) : 0;
      for (Index t = 0; t < p.width; t += kLanes) {
        simd::store(own + t, simd::mul(simd::load(own + t), simd::splat(scale)));
      }
      for (Index l = j; l < size(); ++l) triangle[j * size() + l] *= scale;
    }
  }

  void run(const PatternFit& shared) const {
    const PatternFit job = shared;
    const Index step = p.rows * p.width;
    double *effects = p.room, *y = effects + p.known * p.width, *c = y + size();
    double* minus_y = c + size();
    gather(job.effects, p.known, effects);
    clear(p.pull, sides());
    for (Index j = 0; j < sides() * sides(); ++j) p.moments[j] = 0;
    Packet squares = simd::load(job.lanes);
    for (Index i = 0; i < p.rows; ++i) {
      const double *z = job.values + i * p.width, *psi = job.row_basis + i * p.known;
      double *e = p.residuals + i * p.width, *loadings = p.loadings + i * sides();
      fetch(job.values + job.variables * (step + i * p.width), job.variables);
      fetch(e + kFetchedAhead, 1);
      for (Index t = 0; t < p.width; t += kLanes) {
        Packet sum = simd::splat(0);
        for (Index j = 0; j < job.variables; ++j) {
          sum = simd::fma(simd::splat(job.a[j]), simd::load(z + j * step + t), sum);
        }
        for (Index k = 0; k < p.known; ++k) {
          sum = simd::fma(simd::splat(-psi[k]), simd::load(effects + k * p.width + t), sum);
        }
        simd::store(e + t, sum);
      }
      project(e, y);
      unwhiten(y, c, minus_y);
      for (Index j = 0; j < sides(); ++j) loadings[j] = j < p.rank ? c[j] : psi[j - p.rank];
      for (Index j = 0; j < size(); ++j) job.coefficient_squares[j] += c[j] * c[j];
      for (Index j = 0; j < sides(); ++j) {
        for (Index k = 0; k < sides(); ++k) p.moments[j * sides() + k] += loadings[j] * loadings[k];
      }
      for (Index t = 0; t < p.width; t += kLanes) {
        const Packet left = remainder(e, minus_y, t);
        simd::store(e + t, left);
        squares = simd::fma(left, left, squares);
        add_multiples(loadings, sides(), left, t, p.pull);
      }
    }
    simd::store(job.lanes, squares);
    for (Index j = 1; j < job.variables; ++j) {
      Packet even = simd::load(job.lanes + j * kRowPadding), odd = simd::splat(0);
      for (Index t = 0; t < step; t += kLanes) {
        const Packet sum =
            simd::fma(simd::load(job.values + j * step + t), simd::load(p.residuals + t), even);
        even = odd;
        odd = sum;
      }
      simd::store(job.lanes + j * kRowPadding, simd::add(even, odd));
    }
    scatter(p.pull, sides(), job.pull);
  }

  void run(const PatternRegressions& shared) const {
    const PatternRegressions job = shared;
    for (Index k = 0; k < job.count; ++k) {
      for (Index i = 0; i < p.rows; ++i) {
        const double* x = job.values + (k * p.rows + i) * p.width;
        fetch(x + kFetchedAhead, 1);
        project(x, job.fitted + k * job.fitted_row + i * size());
      }
    }
  }

  void run(const PatternCouplings& shared) const {
    const PatternCouplings job = shared;
    double *linear = p.room, *exact = linear + sides() * p.width, *c = exact + p.rank * p.width;
    double* minus_y = c + size();
    for (Index k = 0; k < job.count; ++k) {
      clear(linear, sides() + p.rank);
      for (Index i = 0; i < p.rows; ++i) {
        const double* x = job.values + (k * p.rows + i) * p.width;
        fetch(x + kFetchedAhead, 1);
        unwhiten(job.fitted + k * job.fitted_row + i * size(), c, minus_y);
        for (Index t = 0; t < p.width; t += kLanes) {
          add_multiples(p.loadings + i * sides(), sides(), remainder(x, minus_y, t), t, linear);
          add_multiples(c, p.rank, simd::load(p.residuals + i * p.width + t), t, exact);
        }
      }
      scatter(linear, sides(), job.linear + k * sides() * p.cols);
      scatter(exact, p.rank, job.exact + k * sides() * p.cols);
    }
  }
};

template <class Job>
void work_on_pattern(const PatternRows& rows, const Job& job) {
  switch (rows.size == rows.rank + rows.known ? rows.size : 0) {
    case 1:
      return PatternSteps<1>{rows}.run(job);
    case 2:
      return PatternSteps<2>{rows}.run(job);
    case 3:
      return PatternSteps<3>{rows}.run(job);
    case 4:
      return PatternSteps<4>{rows}.run(job);
    default:
      return PatternSteps<0>{rows}.run(job);
  }
}

}  // namespace
}  // namespace eigenpanel
