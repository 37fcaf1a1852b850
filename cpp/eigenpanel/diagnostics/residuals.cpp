#include "eigenpanel/diagnostics/residuals.hpp"

#include <cmath>

#include "eigenpanel/cce/averages.hpp"
#include "eigenpanel/inference/serial_score.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// A series that is this small on an entity's periods, beside its whole, takes nothing from it.
constexpr double kUnseenSeries = 1e-10;

}  // namespace

void for_each_entity(const ResidualPanel& panel, Span entities,
                     const std::function<void(Index, const EntityResiduals&)>& visit) {
  const Index periods = panel.periods();
  const Vector norms = panel.removed.colwise().norm();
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
    if (entity.has_new_basis) {
      entity.basis = rows_scaled(entity.roots, panel.removed);
      const Vector floors = kUnseenSeries * entity.roots.maxCoeff() * norms;
      entity.basis.conservativeResize(periods, orthonormalise_above(entity.basis, floors));
    }
    if (entity.rank() < 1 || !(entity.values.squaredNorm() > 0)) continue;
    visit(i, entity);
    entity.has_new_basis = false;
  }
}

TimeChecks check_over_time(const ResidualPanel& panel, const InferenceOptions& options,
                           const Execution& execution) {
  const Index periods = panel.periods();
  const Vector consecutive = consecutive_columns(options, periods);
  const auto add = [&](Span entities, Vector& sums) {
    SerialScore serial;
    SerialGeometry geometry;
    Vector follows = consecutive, left(periods);
    for_each_entity(panel, entities, [&](Index, const EntityResiduals& e) {
      if (e.has_new_basis) {
        for (Index t = 0; t < periods; ++t) {
          follows[t] = consecutive[t] > 0 && e.roots[t] > 0 && e.roots[t - 1] > 0;
          left[t] = (e.roots[t] > 0) - e.basis.row(t).squaredNorm();
        }
        geometry = serial_geometry(e.basis, follows, e.observed);
      }
      double lagged = 0;
      for (Index t = 1; t < periods; ++t) lagged += follows[t] * e.values[t] * e.values[t - 1];
      const double squares = e.values.squaredNorm();
      serial.add(geometry, lagged, squares, squares * squares);
      sums.head(periods) += e.rank() / squares * e.values.cwiseAbs2();
      sums.segment(periods, periods) += left;
    });
    sums.tail(3) << serial.score, serial.slope, serial.variance;
  };
  const Partition partition(panel.entities(), periods * (4.0 + panel.removed.cols()));
  const Vector sums = parallel_sum(execution, partition, 2 * periods + 3, add);
  const double* serial = &sums[2 * periods];
  return {SerialScore{serial[0], serial[1], serial[2]}.estimate(), sums.head(periods),
          sums.segment(periods, periods)};
}

}  // namespace eigenpanel
