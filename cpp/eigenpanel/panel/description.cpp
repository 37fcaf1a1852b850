#include "eigenpanel/panel/description.hpp"

#include <cmath>
#include <vector>

#include "eigenpanel/base/huge_pages.hpp"
#include "eigenpanel/base/pages.hpp"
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

// to = from where `cells` is not NaN, and zero elsewhere. It has no branch on each cell.
void copy_where_observed(const double* cells, const double* from, double* to, Index size) {
  for (Index t = 0; t < size; ++t) {
    const double value = from[t];
    to[t] = cells[t] == cells[t] ? value : 0;
  }
}

}  // namespace

Span observed_spell(const double* row, Index size) {
  Index first = 0;
  while (first < size && std::isnan(row[first])) ++first;
  while (first < size && std::isnan(row[size - 1])) --size;
  return {first, size - first};
}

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
  RowMatrix relative = on_huge_pages(outcome.rows(), outcome.cols());
  const Eigen::RowVectorXd ones = Eigen::RowVectorXd::Ones(outcome.cols());
  const double largest = weights ? weights->maxCoeff() : 1;  // so that their sum cannot overflow
  double count = 0, total = 0;
  for (Index i = 0; i < outcome.rows(); ++i) {
    auto row = relative.row(i);
    copy_where_observed(outcome.row(i).data(), ones.data(), row.data(), row.size());
    if (!weights) continue;
    count += row.sum();
    copy_where_observed(outcome.row(i).data(), weights->row(i).data(), row.data(), row.size());
    row /= largest;
    total += row.sum();
  }
  if (weights) relative *= count / total;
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
  PagedMatrix scaled(cells.rows(), cells.cols());
  parallel_for(execution, Partition(cells.rows(), cells.cols()), [&](Span rows) {
    for (Index i = rows.begin; i < rows.end(); ++i) {
      auto row = scaled.row(i);
      copy_where_observed(cells.row(i).data(), cells.row(i).data(), row.data(), row.size());
      if (weights) row.array() *= weights->row(i).array().sqrt();
    }
  });
  return spectral_norm(scaled, execution);
}

WellObserved well_observed(const ConstRows& outcome, Index per_entity, Index per_period) {
  WellObserved kept{Flags::Ones(outcome.rows()), Flags::Ones(outcome.cols())};
  const auto drop_thin = [](Flags& flags, const Vector& counts, Index least) {
    bool dropped = false;
    for (Index j = 0; j < flags.size(); ++j) {
      if (flags[j] && counts[j] < least) flags[j] = false, dropped = true;
    }
    return dropped;
  };
  Vector by_entity(outcome.rows()), by_period(outcome.cols()), counted(outcome.cols());
  for (bool dropped = true; dropped;) {
    const Vector periods = kept.periods.cast<double>();
    by_entity.setZero();
    by_period.setZero();
    for (Index i = 0; i < outcome.rows(); ++i) {
      if (!kept.entities[i]) continue;
      copy_where_observed(outcome.row(i).data(), periods.data(), counted.data(), counted.size());
      by_entity[i] = counted.sum();
      by_period += counted;
    }
    kept.cells = static_cast<Index>(by_period.sum());
    dropped = drop_thin(kept.entities, by_entity, per_entity);
    dropped |= drop_thin(kept.periods, by_period, per_period);
  }
  return kept;
}

}  // namespace eigenpanel
