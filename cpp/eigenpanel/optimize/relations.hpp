// Equalities, bounds and inequalities in the coefficients' own units, where their zeros and their
// cancellations are exact. In the coordinates of the search, x1 + x2 = 1 and x1 >= 0 are parallel
// to within rounding if the first regressor is small enough. Substitution gives x2 <= 1 instead.
#pragma once

#include <optional>
#include <vector>

#include "eigenpanel/optimize/search_space.hpp"

namespace eigenpanel {

// A table with a row for each relation, weights . beta = or <= target. A row that is *held* is met
// with equality: it is solved for one coefficient, which is substituted into all other rows.
class Relations {
 public:
  // Holds the equalities, and the bounds that leave one value.
  Relations(const Coordinates& coordinates, const Restrictions& restrictions);

  Index size() const { return rows_.rows(); }
  Vector weights(Index row) const { return rows_.row(row).head(units_.size()).transpose(); }
  double target(Index row) const { return rows_(row, units_.size()); }
  bool is_held(Index row) const { return solved_for_[row] >= 0; }
  // A limit that still depends on some coefficient.
  bool is_open(Index row) const;
  // Whether a row that no longer depends on any coefficient is false, by more than rounding.
  bool has_conflict() const;

  void hold(Index row);
  // `beta` with the coefficients that the held rows determine computed from the others.
  Vector solve(Vector beta) const;
  // The restrictions, with the limits that are held now as further equalities.
  Restrictions with_held_limits(Restrictions restrictions) const;

 private:
  RowMatrix given_, rows_;  // weights, then the target
  RowMatrix sizes_;         // the largest term that went into each entry
  Vector units_;            // how far each coefficient moves in a unit step of the search
  Index equalities_ = 0;    // they come first
  std::vector<Index> solved_for_;
};

struct Settled {
  Vector beta;
  // Set if beta is visibly another point than gamma, as the search could not tell some limits
  // apart. It has those as equalities, for a second search.
  std::optional<Restrictions> tightened = {};
};

// The coefficients at gamma, without what rounding did to the restrictions: they meet the
// equalities, and lie exactly on each limit that they broke or all but touched.
Settled settle(const Coordinates& coordinates, const Restrictions& restrictions,
               const Vector& gamma);

}  // namespace eigenpanel
