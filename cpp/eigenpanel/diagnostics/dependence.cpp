#include "eigenpanel/diagnostics/dependence.hpp"

#include <cmath>

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

constexpr Index kPairBlock = 64;  // entities, so that six blocks of products fit the cache
// The squared autocorrelations of an AR(0.9) beyond this lag are under 1% of them all.
constexpr Index kLongestDependenceLag = 24;
// Below this share of its squares, a series is constant up to rounding.
constexpr double kLeastPairVariance = 1e-12;

// sum_ij (u_i'u_j)^2, from the Gram matrix of the shorter side.
double sum_squared_products(const RowMatrix& u, const Execution& execution) {
  const RowMatrix turned = u.rows() > u.cols() ? RowMatrix(u.transpose()) : RowMatrix();
  const RowMatrix& rows = turned.size() > 0 ? turned : u;
  const auto add = [&](Span some, Vector& sum) {
    RowMatrix products(some.size, rows.rows());
    multiply_transposed(rows.middleRows(some.begin, some.size), rows, products);
    sum[0] += products.squaredNorm();
  };
  return parallel_sum(execution, Partition(rows.rows(), rows.size() / 8.0, 8), 1, add)[0];
}

PairSums sum_complete_pairs(RowMatrix u, const Execution& execution) {
  double count = 0;
  Eigen::RowVectorXd total = Eigen::RowVectorXd::Zero(u.cols());
  for (Index i = 0; i < u.rows(); ++i) {
    auto row = u.row(i);
    const double squares = row.squaredNorm();
    row.array() -= row.mean();
    const bool varies = row.squaredNorm() > kLeastPairVariance * squares;
    row *= varies ? 1 / row.norm() : 0;
    total += row;
    count += varies;
  }
  const double n = static_cast<double>(u.cols());
  return {count * (count - 1) / 2, std::sqrt(n) * (total.squaredNorm() - count) / 2,
          n * (sum_squared_products(u, execution) - count) / 2};
}

PairSums sum_incomplete_pairs(const RowMatrix& e, const RowMatrix& seen,
                              const Execution& execution) {
  const RowMatrix squared = e.cwiseAbs2();
  const Index count = e.rows();
  const auto add = [&](Span some, Vector& sums) {
    RowMatrix n, x, y, xx, yy, xy;
    for (Index a = some.begin; a < some.end(); a += kPairBlock) {
      for (Index b = 0; b <= a; b += kPairBlock) {
        const Index rows = std::min(kPairBlock, some.end() - a);
        const Index cols = std::min(kPairBlock, count - b);
        const auto shared = [&](const RowMatrix& left, const RowMatrix& right, RowMatrix& to) {
          to.resize(rows, cols);
          multiply_transposed(left.middleRows(a, rows), right.middleRows(b, cols), to);
        };
        shared(seen, seen, n);
        shared(e, seen, x);
        shared(seen, e, y);
        shared(squared, seen, xx);
        shared(seen, squared, yy);
        shared(e, e, xy);
        for (Index i = 0; i < rows; ++i) {
          for (Index j = 0; j < std::min(cols, a + i - b); ++j) {
            const double m = n(i, j);
            const double vx = m * xx(i, j) - x(i, j) * x(i, j);
            const double vy = m * yy(i, j) - y(i, j) * y(i, j);
            if (vx <= kLeastPairVariance * m * xx(i, j) || vy <= kLeastPairVariance * m * yy(i, j))
              continue;
            const double scaled = (m * xy(i, j) - x(i, j) * y(i, j)) * std::sqrt(m / vx / vy);
            sums[0] += 1;
            sums[1] += scaled;
            sums[2] += scaled * scaled;
          }
        }
      }
    }
  };
  const Vector sums = parallel_sum(execution, Partition(count, e.size(), kPairBlock), 3, add);
  return {sums[0], sums[1], sums[2]};
}

// Rows f_i for which f_i . f_j estimates E(u_i'u_j)^2 = tr(C_i C_j), where C = E uu'. Uncorrelated
// errors of one variance give C = M / tr M, which row 0 stands for. Row 1 holds the excess over
// that on the diagonal of C, and row 1 + k its mean excess at lag k. Those rows see about the share
// tr M / observed of the whole excess, and are scaled up accordingly.
class CovarianceRows {
 public:
  explicit CovarianceRows(Index periods)
      : lags_(std::min(kLongestDependenceLag, periods - 1)),
        rows_(RowMatrix::Zero(lags_ + 2, periods)),
        seen_(periods),
        removed_(lags_ + 1) {}

  Index size() const { return rows_.size(); }

  Eigen::Map<const Vector> of(const EntityResiduals& e, const Vector& u) {
    const Index periods = u.size();
    const double rank = e.rank(), scale = std::sqrt(e.observed / rank);
    for (Index t = 0; t < periods; ++t) {
      seen_[t] = e.roots[t] > 0;
      rows_(0, t) = seen_[t] * scale / e.observed;
      rows_(1, t) = scale * (u[t] * u[t] - (seen_[t] - e.basis.row(t).squaredNorm()) / rank);
    }
    for (Index k = 1; k <= lags_; ++k) {
      const Index span = periods - k;
      if (e.has_new_basis) {
        removed_[k] = e.basis.topRows(span).cwiseProduct(e.basis.bottomRows(span)).sum();
      }
      auto row = rows_.row(k + 1).head(span);
      row = seen_.head(span).cwiseProduct(seen_.tail(span));
      const double excess = u.head(span).dot(u.tail(span)) + removed_[k] / rank;
      row *= std::sqrt(2.0) * scale * excess / std::max(row.sum(), 1.0);
    }
    return {rows_.data(), rows_.size()};
  }

 private:
  Index lags_;
  RowMatrix rows_;
  Vector seen_, removed_;
};

}  // namespace

PairSums sum_pair_correlations(const ResidualPanel& panel, const Execution& execution) {
  RowMatrix e = RowMatrix::Zero(panel.entities(), panel.periods()), seen = e;
  bool is_complete = true;
  for_each_entity(panel, {0, e.rows()}, [&](Index i, const EntityResiduals& entity) {
    e.row(i) = entity.values / entity.values.norm();
    for (Index t = 0; t < e.cols(); ++t) seen(i, t) = entity.roots[t] > 0;
    is_complete &= entity.observed == e.cols();
  });
  return is_complete ? sum_complete_pairs(std::move(e), execution)
                     : sum_incomplete_pairs(e, seen, execution);
}

SignedPairSums sum_signed_correlations(const ResidualPanel& panel, const Vector& signs,
                                       const Execution& execution) {
  const Index periods = panel.periods(), size = CovarianceRows(periods).size();
  enum { kCount, kRanks, kOwnSquares, kScalars };
  RowMatrix units = RowMatrix::Zero(panel.entities(), periods);
  const auto add = [&](Span entities, Vector& sums) {
    CovarianceRows covariance(periods);
    Vector u;
    for_each_entity(panel, entities, [&](Index i, const EntityResiduals& entity) {
      u = entity.values / entity.values.norm();
      units.row(i) = u;
      const auto rows = covariance.of(entity, u);
      sums[kCount] += 1;
      sums[kRanks] += entity.rank();
      sums[kOwnSquares] += rows.squaredNorm();
      sums.segment(kScalars, periods) += signs[i] * u;
      sums.tail(size) += rows;
    });
  };
  const Vector sums = parallel_sum(execution, Partition(panel.entities(), 4.0 * size),
                                   kScalars + periods + size, add);
  const double count = sums[kCount];
  return {count, sums.segment(kScalars, periods).squaredNorm() - count,
          sum_squared_products(units, execution) - count,
          sums.tail(size).squaredNorm() - sums[kOwnSquares], sums[kRanks] / std::max(count, 1.0)};
}

}  // namespace eigenpanel
