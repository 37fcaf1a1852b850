// Two numbers that enclose g(u, v), the sum of the R largest eigenvalues of
// G = (E(u)'E(v) + E(v)'E(u)) / 2, at a fraction of its cost. The proof needs g only to within a
// share of the distance to its goal, which is mostly generous.
//
// For any V, the Ritz values sum to at most g. If tau >= lambda_{R+1} and V'BV is positive definite
// for B = G - tau, then g <= R tau + tr((V'BV)^-1 V'B^2 V), by Lehmann's theorem. V and tau come
// from the midpoint of u and v, whose E'E exceeds G by a positive semidefinite matrix.
#pragma once

#include <optional>

#include "eigenpanel/profile/gram_profile.hpp"

namespace eigenpanel {

struct Enclosure {
  double low = 0, high = kInfinity;
};

// The weight of each S_jk in (E(a)'E(b) + E(b)'E(a)) / 2.
void mixed_weights(const Vector& a, const Vector& b, Vector& to);

// Of forming a matrix of the Gram blocks and finding its eigenvalues; the constants are measured.
double eigenvalue_work(const GramBlocks& blocks);

class Encloser {
 public:
  // Points are a = map x. `best` is the theta around which most of them will lie.
  Encloser(GramProfile& profile, const Matrix& map, const Vector& best);

  // Ends that differ by a small share of `level` - g or of `scale`, at worst both g itself. For
  // edges far apart they may be any distance apart.
  Enclosure at(const Vector& u, const Vector& v, double level, double scale);

  // Of all calls so far, in floating-point operations, roughly.
  double work() const { return work_; }

 private:
  void prepare();
  bool is_tight(const Enclosure& e, double share) const;
  Enclosure near_best(const Vector& x);
  Enclosure in_pooled_space(const Vector& a, bool is_edge);
  Enclosure from_trial_vectors(double tau);
  void apply_blocks(const RowMatrix& products, Index count);

  GramProfile& profile_;
  Matrix map_;
  Index rank_, size_;
  Vector best_;
  LeadingEigen eigen_;
  Index calls_before_preparing_;
  double work_ = 0;
  Index wide_pairs_ = 0;
  double level_ = 0, scale_ = 0;  // of the current call

  // Near the best point: its factors, and how they turn with each theta.
  RowMatrix factors_, factor_products_;
  Matrix drift_;                // the moments of the directions, without those factors
  double last_ = 0, next_ = 0;  // the singular values R and R + 1

  // Elsewhere: the leading principal components of all variables together.
  Matrix pooled_;
  RowMatrix pooled_products_;
  GramBlocks confined_;
  std::optional<GramProfile> confined_profile_;
  double outside_ = 0;  // the next pooled eigenvalue
  Index credit_;        // falls while that space is of no use

  Vector a_, b_, middle_, weights_, offsets_;
  RowMatrix trial_, images_, inner_;  // the rows of V', then of (G V)'
};

}  // namespace eigenpanel
