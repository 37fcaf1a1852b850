// The proof near regressors that the factors can mimic exactly, such as a constant. The objective
// stays finite along them, so that no ordinary cone around them clears; docs/global-minimum.md
// derives the bound that does.
//
// In the singular bases of those regressors E = [[P, B], [C, D]], and only P holds their
// coefficients. With p at most the smallest singular value of P, which has r of them,
//   sqrt(tail_R(E)) >= min(p, sqrt(tail_{R-r}(D)) - |B||C| / p) / (s(|B| / p) s(|C| / p)),
// where tail_R sums all but the R largest squared singular values, and
// s(t) = t/2 + sqrt(1 + t^2/4). P is r x r for one regressor, and a row or a column for several.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "eigenpanel/optimize/search_space.hpp"
#include "eigenpanel/profile/gram_profile.hpp"

namespace eigenpanel {

// Of a unit direction across a limit. The sign of a smaller slope may be due to rounding.
inline constexpr double kParallelToBound = 1e-10;

// At least the norm of what `rank` factors leave of sum_j a_j Z_j, measured on the data. Gram
// blocks cannot tell a rank that is exactly low from one that is low to within 1e-8.
using ResidualOnData = std::function<double(const Vector& a, Index rank)>;

// A set of columns of a span's basis, with a bit for each.
using SpanColumns = std::uint32_t;

// One regressor of rank r <= R, or several of rank one that share their loadings or their factor.
struct LowRankSpan {
  Matrix basis;  // orthonormal columns, in the x of a = map x
  Index rank = 1;
  double error = 0;  // how far the data is from having that rank
  // For each limit, the columns made from a regressor that it involves. The others run along it.
  std::vector<SpanColumns> crossing = {};
};

// The spans along which the space runs to infinity. Nothing if the proof cannot handle them: the
// factors can mimic a combination of two spans, or a rank is low only nearly.
std::optional<std::vector<LowRankSpan>> find_low_rank_spans(EigenProfile& profile,
                                                            const SearchSpace& space,
                                                            const Coordinates& coordinates,
                                                            double allowance,
                                                            const ResidualOnData& on_data);

class LowRankBound {
 public:
  // `allowance` is the error of a sum of eigenvalues of the Gram blocks.
  LowRankBound(GramProfile& profile, const Matrix& map, const LowRankSpan& span, double allowance);

  const LowRankSpan& span() const { return span_; }

  // What the bound needs of one direction x.
  struct Parts {
    Vector along;                   // the coordinates of x in the span
    Vector across;                  // the rest of x, as an a
    Matrix b;                       // B'
    double b_norm = 0, c_norm = 0;  // rounded up
  };
  Parts parts_of(const Vector& x) const;

  // A lower bound on p, concave in x. `towards` is any unit vector of coordinates in the span.
  double least_singular_value(const Parts& x, const Vector& towards) const;

  // A lower bound on the sum of all but the R - r largest eigenvalues of (D(u)'D(v) + D(v)'D(u))
  // / 2.
  double tail(const Parts& u, const Parts& v);

 private:
  Matrix map_;
  LowRankSpan span_;
  Index other_factors_;
  double smallest_ = 1, allowance_ = 0;
  Matrix in_factors_;   // |E V|^2 as a quadratic form in a
  Matrix b_of_;         // B' is this times a, reshaped
  GramBlocks outside_;  // of the Z_j, without the span's factors V
  std::optional<LeadingEigen> eigen_;
  Vector weights_;
};

}  // namespace eigenpanel
