#include "eigenpanel/optimize/low_rank.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/enclosure.hpp"

namespace eigenpanel {
namespace {

// A sum of eigenvalues within this many allowances of zero leaves no margin to clear a cone with.
constexpr double kAllowancesInZero = 100;
// A regressor counts as having a rank if it is within this many times the rounding of its entries
// of that rank, and in any case within this share of its norm.
constexpr double kRoundingsInExactRank = 100, kMostRankError = 1e-10;
// The error of the singular vectors grows with the inverse of the smallest squared singular value.
constexpr double kLeastSquaredSingularValue = 1e-5;
// First-order error bounds on B, C and D have fewer terms than this.
constexpr double kErrorTerms = 16;

// Whether the space runs to infinity along x, in one direction at least.
bool runs_along(const SearchSpace& space, const Vector& x) {
  const Vector slopes = times(space.normals(), x.tail(space.size()));
  return slopes.size() == 0 || slopes.maxCoeff() <= kParallelToBound ||
         slopes.minCoeff() >= -kParallelToBound;
}

// A combination of a column b of a span's basis and of `rest`, the part of x outside the span. It
// is 45 degrees or more from both b and x, whose ranks are low and say nothing of the others'.
Vector between(const Vector& b, const Vector& x, const Vector& rest) {
  return b.dot(x) > 0 ? Vector(b - rest) : Vector(b + rest);
}

class RankFinder {
 public:
  RankFinder(EigenProfile& profile, const Matrix& map, double allowance)
      : profile_(profile), map_(map), zero_(kAllowancesInZero * allowance) {}

  // As far as the Gram blocks show; R + 1 stands for any higher rank.
  Index rank_of(const Vector& x) {
    const Vector a = times(map_, x) / x.norm();
    if (profile_.exceeds(a, zero_)) return profile_.rank() + 1;
    const Vector& squares = profile_.eigenvalues(a, profile_.rank());
    double left = profile_.squared_norm();
    for (Index r = 0; r < squares.size(); ++r) {
      if ((left -= squares[r]) < zero_) return r + 1;
    }
    return squares.size() + 1;
  }

  // A rank-one x joins a span if all their combinations have rank one.
  bool joins(const LowRankSpan& span, const Vector& x, const Vector& rest) {
    for (Index j = 0; j < span.basis.cols(); ++j) {
      if (span.rank > 1 || rank_of(between(span.basis.col(j), x, rest)) > 1) return false;
    }
    return true;
  }

 private:
  EigenProfile& profile_;
  const Matrix& map_;
  double zero_;
};

Vector orthonormal_to(const Matrix& basis, Vector x) {
  for (int round = 0; round < 2; ++round) x -= times(basis, transposed_times(basis, x));
  return x / x.norm();
}

// Gives the span a column for the regressor, whose direction is x.
void extend(LowRankSpan& span, const SearchSpace& space, Index regressor, const Vector& x) {
  const Index column = span.basis.cols();
  SpanColumns mixed_in = 0;
  for (Index j = 0; j < column; ++j) {
    if (std::abs(span.basis.col(j).dot(x)) > kRoundingsInExactRank * kEpsilon) mixed_in |= 1u << j;
  }
  span.crossing.resize(space.limits().size());
  for (Index limit = 0; limit < space.limits().size(); ++limit) {
    SpanColumns& crossing = span.crossing[limit];
    if (space.involves(limit, regressor) || (crossing & mixed_in)) crossing |= 1u << column;
  }
  const Vector rest = orthonormal_to(span.basis, x);
  span.basis.conservativeResize(Eigen::NoChange, column + 1);
  span.basis.col(column) = rest;
}

// Two matrices of rank one whose sum has rank one share their loadings or their factor.
bool confirm_on_data(LowRankSpan& span, const Matrix& map, const Coordinates& coordinates,
                     const ResidualOnData& on_data) {
  for (Index j = 0; j < span.basis.cols(); ++j) {
    for (const Index k : {j, Index{0}}) {
      const Vector a = times(map, span.basis.col(j) + span.basis.col(k));
      const double left = on_data(a, span.rank);
      if (!(left <= std::min(kRoundingsInExactRank * coordinates.rounding(a), kMostRankError))) {
        return false;
      }
      span.error = std::max(span.error, left);
      if (j == 0) break;
    }
  }
  return true;
}

}  // namespace

std::optional<std::vector<LowRankSpan>> find_low_rank_spans(EigenProfile& profile,
                                                            const SearchSpace& space,
                                                            const Coordinates& coordinates,
                                                            double allowance,
                                                            const ResidualOnData& on_data) {
  const Matrix map = space.map();
  RankFinder finder(profile, map, allowance);
  std::vector<LowRankSpan> spans;
  for (Index k = 0; k < coordinates.regressors(); ++k) {
    if (!space.is_free(k)) continue;
    Vector x = transposed_times(map, coordinates.axis(k));
    if (!runs_along(space, x)) continue;
    x[0] = 0;
    const Index rank = finder.rank_of(x);
    if (rank > profile.rank()) continue;
    if (!on_data ||
        profile.eigenvalues(times(map, x), rank)[rank - 1] < kLeastSquaredSingularValue) {
      return std::nullopt;
    }
    bool has_joined = false;
    for (LowRankSpan& span : spans) {
      const Vector rest = orthonormal_to(span.basis, x);
      if (rank == 1 && !has_joined && finder.joins(span, x, rest)) {
        extend(span, space, k, x);
        has_joined = true;
        continue;
      }
      for (Index j = 0; j < span.basis.cols(); ++j) {
        const Index mixed_rank = finder.rank_of(between(span.basis.col(j), x, rest));
        if (mixed_rank <= profile.rank()) return std::nullopt;
      }
    }
    if (!has_joined)
      extend(spans.emplace_back(LowRankSpan{Matrix(x.size(), 0), rank}), space, k, x);
  }
  for (LowRankSpan& span : spans) {
    if (!confirm_on_data(span, map, coordinates, on_data)) return std::nullopt;
  }
  return spans;
}

LowRankBound::LowRankBound(GramProfile& profile, const Matrix& map, const LowRankSpan& span,
                           double allowance)
    : map_(map), span_(span), other_factors_(profile.rank() - span.rank) {
  const GramBlocks& blocks = profile.blocks();
  const Index size = blocks.size(), count = span_.basis.cols(), variables = map.rows();
  const Matrix regressors = product(map, span_.basis);

  // V spans the rows of the regressors. Their sum of A'A has the eigenvalue `count` if they share
  // their factor, and `count` eigenvalues of one if they share their loadings.
  Matrix square(size, size);
  Vector total = Vector::Zero(GramBlocks::pair(variables, 0));
  for (Index j = 0; j < count; ++j) {
    blocks.weights(regressors.col(j), weights_);
    total += weights_;
  }
  blocks.combine(total, square.transpose());
  const Eigenpairs pairs = symmetric_eigen(square);
  const bool share_loadings = count > 1 && pairs.values[0] < 1.5;
  const Index width = share_loadings ? count : span_.rank;
  const Matrix factors = pairs.vectors.leftCols(width),
               rest = pairs.vectors.rightCols(size - width);
  if (count == 1) smallest_ = std::sqrt(pairs.values[span_.rank - 1]);
  allowance_ = kErrorTerms * count * (allowance + span.error) / std::pow(smallest_, 3);
  smallest_ -= allowance_;
  in_factors_ = blocks.moments() - blocks.moments_without(factors, blocks.times(factors));
  if (size == width) return;  // nothing is left of D
  outside_ = blocks.confined(rest, blocks.times(rest));
  eigen_.emplace(size - width);

  // U has the columns A v / sigma, for the singular pairs of each regressor A that brings new
  // loadings. As A vanishes outside V, the row u'E there is v'(A'E + E'A) / sigma.
  const Index bringing = share_loadings ? 1 : count;
  b_of_.resize(bringing * span_.rank * rest.cols(), variables);
  for (Index j = 0; j < bringing; ++j) {
    const Vector sigma = profile.eigenvalues(regressors.col(j), span_.rank).cwiseSqrt();
    const Matrix scaled =
        columns_scaled(profile.eigenvectors(span_.rank), 2 * sigma.cwiseInverse());
    for (Index l = 0; l < variables; ++l) {
      mixed_weights(regressors.col(j), Vector::Unit(variables, l), weights_);
      blocks.combine(weights_, square.transpose());
      const Matrix b = inner_product(rest, product(square, scaled));
      std::copy_n(b.data(), b.size(), &b_of_(j * b.size(), l));
    }
  }
}

LowRankBound::Parts LowRankBound::parts_of(const Vector& x) const {
  Parts parts;
  parts.along = transposed_times(span_.basis, x);
  parts.across = times(map_, x - times(span_.basis, parts.along));
  const double norm = parts.across.norm();
  if (eigen_) {
    const Vector b = times(b_of_, parts.across);
    parts.b = Eigen::Map<const Matrix>(b.data(), outside_.size(), b.size() / outside_.size());
    parts.b_norm = b.norm() + allowance_ * norm;
  }
  // This takes in the part of P that comes from other regressors, too.
  const double in_factors = parts.across.dot(times(in_factors_, parts.across));
  parts.c_norm = std::sqrt(std::abs(in_factors) + allowance_ * norm * norm);
  return parts;
}

// With r = 1, P is a vector, whose product with the P of any unit direction in the span is the
// coordinate along that direction. Otherwise the other regressors lower it by at most their norm.
double LowRankBound::least_singular_value(const Parts& x, const Vector& towards) const {
  return smallest_ * x.along.dot(towards) - (span_.rank > 1 ? x.c_norm : allowance_);
}

double LowRankBound::tail(const Parts& u, const Parts& v) {
  if (!eigen_ || other_factors_ >= outside_.size()) return 0;
  mixed_weights(u.across, v.across, weights_);
  Rows g = eigen_->matrix();
  outside_.combine(weights_, g);
  for (Index k = 0; k < u.b.cols(); ++k) {
    for (Index s = 0; s < g.rows(); ++s) {
      for (Index t = 0; t < g.rows(); ++t) {
        g(s, t) -= (u.b(s, k) * v.b(t, k) + u.b(t, k) * v.b(s, k)) / 2;
      }
    }
  }
  const double trace = g.trace();
  return trace - eigen_->solve(other_factors_).sum() -
         allowance_ * u.across.norm() * v.across.norm();
}

}  // namespace eigenpanel
