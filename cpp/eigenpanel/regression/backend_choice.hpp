// Which back end searches a balanced panel in memory, by a model of what each would cost.
#pragma once

#include "eigenpanel/optimize/search.hpp"

namespace eigenpanel {

struct PanelSize {
  Index variables, entities, periods, known_factors;
};

// What optimize/screening.hpp tries first, and what follows if that does not settle the matter.
enum class Effort { kQuick, kThorough };

Backend choose_backend(const PanelSize& panel, const SearchTask& task, Effort effort);

// Whether the Gram blocks would take a reasonable amount of memory.
bool gram_blocks_fit(const PanelSize& panel);

// How many rows a sketch of the panel should have; zero if it would save too little.
Index sketch_rows(const PanelSize& panel);

}  // namespace eigenpanel
