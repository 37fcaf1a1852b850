// The data as the direct back end reads it: the factors lie along its rows, which are the short
// side.
#pragma once

#include "eigenpanel/base/pages.hpp"
#include "eigenpanel/panel/sparse_cells.hpp"
#include "eigenpanel/profile/coordinates.hpp"

namespace eigenpanel {

struct DirectPanel {
  // The Z_j are the outputs of `transform`.
  PanelBlock block;
  Transform transform;
  Matrix moments;    // <Z_j, Z_k>
  Vector raw_norms;  // of the variables in `block`
  const SparseCells* sparse = nullptr;
  PagedMatrix storage;  // empty if `block` is the model's own data

  bool is_sparse(Index variable) const { return sparse && sparse->holds(variable); }
};

// The model's own data where that will do, else a transformed copy. `transform` gives the Z_j of
// `coordinates`, and `transposed` exchanges entities and periods.
DirectPanel direct_panel(const PanelBlock& block, const SparseCells& sparse,
                         const Transform& transform, const Coordinates& coordinates,
                         bool transposed, const Execution& execution);

// A stand-in with few rows, each the sum of many of the panel's with random signs (a CountSketch).
// Every Z_j'Z_k has the same expectation in it, so its objective is the panel's, up to sampling
// error. Unlike a sample of entities, it cannot lose a rare dummy or an outlier.
DirectPanel sketch_of(const DirectPanel& panel, Index rows, std::uint64_t seed,
                      const Execution& execution);

}  // namespace eigenpanel
