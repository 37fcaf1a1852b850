// Weights that are an entity's weight times a period's. Scaling the data by their roots leaves an
// unweighted problem, to which the proof applies.
#pragma once

#include <optional>
#include <utility>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// The weights of the entities and of the periods, if all cells are positive and their product.
std::optional<std::pair<Vector, Vector>> separate_weights(const ConstRows& weights);

// to(j, i, t) = from(j, i, t) by_entity(i) by_period(t), for `variables` whole panels.
void scale_cells(const double* from, Index variables, const Vector& by_entity,
                 const Vector& by_period, double* to);

}  // namespace eigenpanel
