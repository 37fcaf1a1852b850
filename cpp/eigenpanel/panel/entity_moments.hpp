// The outcome's and the fit's variation within and between entities, for the kinds of R-squared.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/panel/block.hpp"

namespace eigenpanel {

// A row for each entity. The columns of `means` and `squares` are y, beta.x and y - beta.x.
struct EntityMoments {
  Vector weights;  // the sum over its cells
  Matrix means;
  Matrix squares;   // about those means
  Vector products;  // of y and beta.x, about their means
};

// A cell is missing where the outcome is NaN. `weights` is entities x periods, or null for ones.
EntityMoments entity_moments(const PanelBlock& block, const double* weights, const Vector& beta,
                             const Execution& execution);

}  // namespace eigenpanel
