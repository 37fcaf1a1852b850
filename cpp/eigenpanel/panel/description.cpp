#include "eigenpanel/panel/description.hpp"

#include <cmath>
#include <vector>

#include "eigenpanel/linalg/spectral.hpp"

namespace eigenpanel {
namespace {

template <class Visit>
void for_each_observed(const ConstRows& cells, Visit&& visit) {
  for (Index i = 0; i < cells.rows(); ++i) {
    for (Index t = 0; t < cells.cols(); ++t) {
      if (!std::isnan(cells(i, t))) visit(i, t);
    }
  }
}

double weight_at(const std::optional<ConstRows>& weights, Index i, Index t) {
  return weights ? (*weights)(i, t) : 1;
}

}  // namespace

Variation variation(const ConstRows& cells) {
  Variation found;
  std::vector<double> of_period(cells.cols(), std::nan(""));
  for (Index i = 0; i < cells.rows() && !(found.among_entities && found.over_time); ++i) {
    double of_entity = std::nan("");
    for_each_observed(cells.middleRows(i, 1), [&](Index, Index t) {
      const double value = cells(i, t);
      found.among_entities |= value < of_period[t] || value > of_period[t];
      found.over_time |= value < of_entity || value > of_entity;
      found.is_zero &= value == 0;
      of_period[t] = of_entity = value;
    });
  }
  return found;
}

RowMatrix relative_weights(const ConstRows& outcome, const std::optional<ConstRows>& weights) {
  RowMatrix relative = RowMatrix::Zero(outcome.rows(), outcome.cols());
  const double largest = weights ? weights->maxCoeff() : 1;  // so that their sum cannot overflow
  double count = 0;
  for_each_observed(outcome, [&](Index i, Index t) {
    relative(i, t) = weight_at(weights, i, t) / largest;
    ++count;
  });
  if (weights) relative *= count / relative.sum();
  return relative;
}

double centred_squares(const ConstRows& cells, const std::optional<ConstRows>& weights) {
  double total = 0, sum = 0, squares = 0;
  for_each_observed(cells, [&](Index i, Index t) {
    total += weight_at(weights, i, t);
    sum += weight_at(weights, i, t) * cells(i, t);
  });
  const double mean = sum / total;
  for_each_observed(cells, [&](Index i, Index t) {
    squares += weight_at(weights, i, t) * (cells(i, t) - mean) * (cells(i, t) - mean);
  });
  return squares;
}

double weighted_spectral_norm(const ConstRows& cells, const std::optional<ConstRows>& weights,
                              const Execution& execution) {
  RowMatrix scaled = RowMatrix::Zero(cells.rows(), cells.cols());
  for_each_observed(cells, [&](Index i, Index t) {
    scaled(i, t) = std::sqrt(weight_at(weights, i, t)) * cells(i, t);
  });
  return spectral_norm(scaled, execution);
}

WellObserved well_observed(const ConstRows& outcome, Index per_entity, Index per_period) {
  WellObserved kept{Flags::Ones(outcome.rows()), Flags::Ones(outcome.cols())};
  const auto drop_thin = [](Flags& flags, const std::vector<Index>& counts, Index least) {
    bool dropped = false;
    for (Index j = 0; j < flags.size(); ++j) {
      if (flags[j] && counts[j] < least) flags[j] = false, dropped = true;
    }
    return dropped;
  };
  for (bool dropped = true; dropped;) {
    std::vector<Index> by_entity(outcome.rows()), by_period(outcome.cols());
    kept.cells = 0;
    for_each_observed(outcome, [&](Index i, Index t) {
      if (kept.entities[i] && kept.periods[t]) ++by_entity[i], ++by_period[t], ++kept.cells;
    });
    dropped = drop_thin(kept.entities, by_entity, per_entity);
    dropped |= drop_thin(kept.periods, by_period, per_period);
  }
  return kept;
}

}  // namespace eigenpanel
