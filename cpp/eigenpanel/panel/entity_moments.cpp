#include "eigenpanel/panel/entity_moments.hpp"

#include <array>
#include <cmath>
#include <vector>

namespace eigenpanel {

EntityMoments entity_moments(const PanelBlock& block, const double* weights, const Vector& beta,
                             const Execution& execution) {
  struct Cell {
    double weight;
    std::array<double, 3> values;
  };
  const Index n = block.entities, periods = block.periods;
  EntityMoments m{Vector::Zero(n), Matrix::Zero(n, 3), Matrix::Zero(n, 3), Vector::Zero(n)};
  parallel_for(execution, Partition(n, periods * (block.variables + 12.0)), [&](Span entities) {
    std::vector<Cell> cells;
    for (Index i = entities.begin; i < entities.end(); ++i) {
      cells.clear();
      for (Index at = i * periods; at < (i + 1) * periods; ++at) {
        const double y = block.values[at];
        if (std::isnan(y)) continue;
        double fit = 0;
        for (Index k = 0; k < beta.size(); ++k) {
          fit += beta[k] * block.values[(k + 1) * block.cells() + at];
        }
        cells.push_back({weights ? weights[at] : 1.0, {y, fit, y - fit}});
      }
      for (const Cell& cell : cells) {
        m.weights[i] += cell.weight;
        for (int j = 0; j < 3; ++j) m.means(i, j) += cell.weight * cell.values[j];
      }
      for (int j = 0; j < 3; ++j) m.means(i, j) /= m.weights[i];
      for (auto [weight, values] : cells) {
        for (int j = 0; j < 3; ++j) {
          values[j] -= m.means(i, j);
          m.squares(i, j) += weight * values[j] * values[j];
        }
        m.products[i] += weight * values[0] * values[1];
      }
    }
  });
  return m;
}

}  // namespace eigenpanel
