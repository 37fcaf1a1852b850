// Weights that are an entity's weight times a period's. Scaling the data by their roots leaves an
// unweighted problem, to which the proof applies.
#pragma once

#include <optional>
#include <utility>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// The weights of the entities and of the periods, if all cells are positive and their product.
std::optional<std::pair<Vector, Vector>> separate_weights(const ConstRows& weights);

}  // namespace eigenpanel
