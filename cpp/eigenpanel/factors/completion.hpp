// Missing cells of wide data by the EM algorithm (Stock and Watson 2002).
#pragma once

#include <vector>

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel::factors {

struct Cell {
  Index period, series;
};
std::vector<Cell> missing_cells(const ConstRows& data);

struct Completion {
  RowMatrix data;
  Index iterations = 0;
  double change = 0;  // the last round's largest move of a cell, in its series' standard deviations
  bool converged = true;
  // For each series, how far its cells now lie from its observed mean at most, as a multiple of
  // how far any observed cell lies from its own. With `scale`, both are in standard deviations.
  Vector reach = {};
};

struct CompletionOptions {
  Index n_factors = 0;
  bool scale = true;
  double tolerance = 0;
  Index max_iterations = 0;
};

// Each round standardises the filled data afresh and refills it from its principal components.
Completion complete(const ConstRows& data, const CompletionOptions& options,
                    const Execution& execution);

}  // namespace eigenpanel::factors
