// Two numbers that enclose g, the sum of the R largest eigenvalues, at a fraction of its cost. The
// proof needs g only to within a share of the distance to its goal, which is mostly generous.
//
// For any V, the Ritz values sum to at most g. If tau >= lambda_{R+1} and V'BV is positive definite
// for B = E'E - tau, then g <= R tau + tr((V'BV)^-1 V'B^2 V), by Lehmann's theorem.
#pragma once

#include <optional>

#include "eigenpanel/profile/gram_profile.hpp"

namespace eigenpanel {

struct Enclosure {
  double low = 0, high = kInfinity;
};

class Encloser {
 public:
  // Points are a = map x. `best` is the theta around which most of them will lie.
  Encloser(GramProfile& profile, const Matrix& map, const Vector& best);

  // Ends that differ by a small share of `level` - g, at worst both g itself.
  Enclosure at(const Vector& x, const Vector& a, double level);

 private:
  Enclosure near_best(const Vector& x);
  Enclosure in_pooled_space(const Vector& a, double level);
  // The larger the matrix, the more extra cones it is worth to avoid its eigenvalues.
  double far_share() const { return size_ > 50 ? 0.3 : 0.1; }
  Enclosure from_trial_vectors(double tau);
  void apply_blocks(const RowMatrix& products, Index count);

  GramProfile& profile_;
  Index rank_, size_;
  Vector best_;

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
  Index credit_ = 32;   // falls while that space is of no use

  Vector weights_, offsets_;
  RowMatrix trial_, images_, inner_;  // the rows of V', then of (E'E V)'
};

}  // namespace eigenpanel
