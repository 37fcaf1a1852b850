#include "eigenpanel/diagnostics/residuals.hpp"

#include <cmath>

#include "eigenpanel/inference/projectors.hpp"

namespace eigenpanel {

void for_each_entity(const ResidualPanel& panel, Span entities,
                     const std::function<void(Index, const EntityResiduals&)>& visit) {
  const Index periods = panel.periods();
  EntityResiduals entity{Vector(periods), Vector::Constant(periods, -1), Matrix()};
  for (Index i = entities.begin; i < entities.end(); ++i) {
    entity.observed = 0;
    for (Index t = 0; t < periods; ++t) {
      const double e = panel.residuals(i, t);
      const double root = std::isnan(e) ? 0 : panel.weights ? std::sqrt((*panel.weights)(i, t)) : 1;
      entity.has_new_basis |= root != entity.roots[t];
      entity.roots[t] = root;
      entity.values[t] = root > 0 ? root * e : 0;
      entity.observed += root > 0;
    }
    if (entity.has_new_basis) entity.basis = weighted_basis(panel.removed, 0, entity.roots);
    if (entity.rank() < 1 || !(entity.values.squaredNorm() > 0)) continue;
    visit(i, entity);
    entity.has_new_basis = false;
  }
}

}  // namespace eigenpanel
