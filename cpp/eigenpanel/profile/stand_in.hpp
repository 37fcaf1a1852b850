// A cheap objective that has the minima of a large one, for trying many starts.
#pragma once

#include <optional>

#include "eigenpanel/profile/direct_profile.hpp"
#include "eigenpanel/profile/gram_profile.hpp"

namespace eigenpanel {

// It shrinks each side of the panel where that pays: the rows to a sketch, and the columns to the
// few directions in which the factors of a rival minimum can lie.
class StandIn {
 public:
  // For `whole`, which is the profile of `panel`.
  StandIn(const DirectPanel& panel, DirectProfile& whole, const Execution& execution)
      : panel_(&panel), profile_(&whole), execution_(execution) {}
  StandIn(const StandIn&) = delete;

  void sketch(Index rows, std::uint64_t seed);
  // Of the sketch if there is one, and else of the whole panel.
  DirectProfile& unconfined() { return *profile_; }

  // Whether `around` confines the factors, on a panel with this many free columns.
  static bool confines(Index variables, Index columns, Index rank);

  // For the rivals of the minimum a. Null if it would be the whole panel's own profile.
  EigenProfile* around(const Vector& a);

 private:
  Matrix rival_directions(const Vector& a, Index count);

  const DirectPanel* panel_;
  DirectProfile* profile_;
  const Execution& execution_;
  std::optional<DirectPanel> sketch_;
  std::optional<DirectProfile> sketched_;
  GramBlocks blocks_;
  std::optional<GramProfile> confined_;
};

}  // namespace eigenpanel
