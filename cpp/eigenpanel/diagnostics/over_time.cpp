#include "eigenpanel/diagnostics/over_time.hpp"

#include <algorithm>

#include "eigenpanel/inference/projectors.hpp"
#include "eigenpanel/panel/description.hpp"

namespace eigenpanel {

TimeChecks check_over_time(const ResidualPanel& panel, const InferenceOptions& options,
                           const Execution& execution) {
  const Index periods = panel.periods();
  const RemovedSeries removed(panel.removed, consecutive_columns(options, periods));
  const auto add = [&](Span entities, Vector& sums) {
    EntityProjectors projectors(removed, entities.size);
    SerialScore serial;
    Vector e(periods), w = Vector::Ones(periods);
    for (Index i = entities.begin; i < entities.end(); ++i) {
      const Span spell = observed_spell(panel.residuals.row(i).data(), periods);
      const Index length = spell.size;
      if (length < 1) continue;
      const double* given = panel.residuals.row(i).data() + spell.begin;
      if (panel.weights) {
        std::copy_n(panel.weights->row(i).data() + spell.begin, length, w.data());
      } else {
        w.head(length).setOnes();
      }
      for (Index t = 0; t < length; ++t) {
        const double value = given[t], weight = w[t];
        e[t] = value == value ? value : 0;
        w[t] = value == value ? weight : 0;
      }
      const EntityProjector& m = projectors.of(spell, w.data());
      const double squares = m.add_score(e.data(), serial);
      if (m.geometry.rank < 1 || !(squares > 0)) continue;
      sums.segment(spell.begin, length) +=
          m.geometry.rank / squares * e.head(length).cwiseAbs2().cwiseProduct(w.head(length));
      sums.segment(periods + spell.begin, length) += m.diagonal.head(length);
    }
    sums.tail(3) << serial.score, serial.slope, serial.variance;
  };
  const Vector sums =
      parallel_sum(execution, Partition(panel.entities(), periods), 2 * periods + 3, add);
  const double* serial = &sums[2 * periods];
  return {SerialScore{serial[0], serial[1], serial[2]}.estimate(), sums.head(periods),
          sums.segment(periods, periods)};
}

}  // namespace eigenpanel
