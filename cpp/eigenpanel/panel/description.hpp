// Facts about a panel's cells that its preparation needs. NaN marks a missing cell.
#pragma once

#include <optional>

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

using Flags = Eigen::Matrix<bool, Eigen::Dynamic, 1>;

// From the first observed cell of a row to its last.
Span observed_spell(const double* row, Index size);

struct Variation {
  bool among_entities = false;  // within some period
  bool over_time = false;       // within some entity
  bool is_zero = true;
};
Variation variation(const ConstRows& cells);

// The weights with a mean of one over the observed cells. Without any, ones on those cells.
RowMatrix relative_weights(const ConstRows& outcome, const std::optional<ConstRows>& weights);

// The weighted sum of squares about the weighted mean.
double centred_squares(const ConstRows& cells, const std::optional<ConstRows>& weights);

// Of the cells times the roots of their weights, with zeros for the missing ones.
double weighted_spectral_norm(const ConstRows& cells, const std::optional<ConstRows>& weights,
                              const Execution& execution);

// The largest part of the panel whose entities and periods each have at least so many cells.
struct WellObserved {
  Flags entities, periods;
  Index cells = 0;
};
WellObserved well_observed(const ConstRows& outcome, Index per_entity, Index per_period);

}  // namespace eigenpanel
