// Groups of entities whose errors may be correlated. Without groups, each entity is its own.
#pragma once

#include "eigenpanel/small_sample/cohorts.hpp"

namespace eigenpanel {

class Clusters {
 public:
  // `codes` is empty, or numbers the groups from zero, for each of the panel's entities.
  Clusters(const Cohorts& cohorts, const IndexVector& codes);

  // From a row for each entity, in the cohorts' order, to a row for each group.
  RowMatrix totals(RowMatrix by_entity) const;
  // The same for scores that allow for an entity's leverage. A group takes a larger share of the
  // time side with it, so its total is scaled up further.
  RowMatrix scores(RowMatrix by_entity) const;

 private:
  IndexVector of_entity_;
  Vector inflation_;
};

// The rows less their mean.
void centre_rows(RowMatrix& rows);

}  // namespace eigenpanel
