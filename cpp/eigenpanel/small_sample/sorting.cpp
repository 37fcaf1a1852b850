#include "eigenpanel/small_sample/sorting.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <tuple>

namespace eigenpanel {
namespace {

// Larger cohorts are cut up, for the cache and the threads. Smaller ones repeat too much work.
constexpr Index kCohortCells = 8192, kCohortRows = 48;
// Entities that are alike but have fewer cells than this between them go into lanes.
constexpr Index kFewestCohortCells = 200;
constexpr Index kLaneCells = 1600;      // in a row, so that a cohort's rows stay in the cache
constexpr int kRoundedWeightBits = 19;  // of 52, so weights are equal to one part in 1e10

std::uint64_t mixed(std::uint64_t hash, std::uint64_t value) {
  hash = (hash ^ value) * 0x9e3779b97f4a7c15;
  return hash ^ (hash >> 29);
}

std::uint64_t rounded_bits(double positive) {
  std::uint64_t bits;
  std::memcpy(&bits, &positive, sizeof bits);
  return ((bits >> (kRoundedWeightBits - 1)) + 1) >> 1;
}

// Entities that are alike get the same signature, but for `entity`. Others seldom do.
struct Signature {
  Index length = 0;
  std::uint64_t periods = 0, weights = 0;
  Index kind = 0;  // the first entity that is like this one, once that is known
  Index entity = 0;

  auto hashes() const { return std::tie(length, periods, weights); }
  bool operator<(const Signature& other) const {
    return std::tie(length, periods, weights, entity) <
           std::tie(other.length, other.periods, other.weights, other.entity);
  }
};

class EntitySorter {
 public:
  EntitySorter(const PanelDesign& design, const IndexVector& places)
      : y_(design.panel.variable(0)), weights_(design.weights), places_(places) {
    sorted_.order.resize(y_.rows()), sorted_.root_weight.resize(y_.rows());
  }

  SortedEntities run(const Execution& execution) {
    std::vector<Signature> all(y_.rows()), few;
    parallel_for(execution, Partition(y_.rows(), y_.cols()), [&](Span span) {
      for (Index i = span.begin; i < span.end(); ++i) all[i] = signature_of(i);
    });
    if (!std::is_sorted(all.begin(), all.end())) std::sort(all.begin(), all.end());
    for (auto first = all.begin(); first != all.end();) {
      const auto end = std::find_if(first + 1, all.end(), [&](const Signature& other) {
        return other.hashes() != first->hashes() || !are_alike(*first, other.entity);
      });
      const Index count = end - first;
      sorted_.is_balanced = count == y_.rows();
      if (sorted_.is_balanced || (count > 1 && count * first->length >= kFewestCohortCells)) {
        add_in_rows(&*first, count);
      } else {
        for (auto one = first; one != end; ++one) {
          few.push_back({one->length, one->periods, 0, first->entity, one->entity});
        }
      }
      first = end;
    }
    std::sort(few.begin(), few.end());
    add_in_lanes(few, execution);
    return std::move(sorted_);
  }

 private:
  bool is_seen(Index i, Index t) const { return !std::isnan(y_(i, t)); }

  double first_weight(Index i) const {
    Index t = 0;
    while (t + 1 < y_.cols() && !is_seen(i, t)) ++t;
    return weights_ ? (*weights_)(i, t) : 1;
  }

  Signature signature_of(Index i) const {
    Signature found{y_.cols(), 0, 0, i, i};
    if (std::isnan(y_.row(i).sum())) {
      for (Index t = 0; t < y_.cols(); ++t) {
        if (!is_seen(i, t)) --found.length, found.periods = mixed(found.periods, t + 1);
      }
    }
    const double unit = 1 / first_weight(i);
    for (Index t = 0; weights_ && t < y_.cols(); ++t) {
      if (is_seen(i, t))
        found.weights = mixed(found.weights, rounded_bits(unit * (*weights_)(i, t)));
    }
    return found;
  }

  bool are_alike(const Signature& one, Index j) const {
    if (!weights_ && one.length == y_.cols()) return true;
    const Index i = one.entity;
    const double unit = 1 / first_weight(i), other_unit = 1 / first_weight(j);
    for (Index t = 0; t < y_.cols(); ++t) {
      if (is_seen(i, t) != is_seen(j, t)) return false;
      if (!weights_ || !is_seen(i, t)) continue;
      const double own = unit * (*weights_)(i, t), other = other_unit * (*weights_)(j, t);
      if (rounded_bits(own) != rounded_bits(other)) return false;
    }
    return true;
  }

  // Lanes beyond the last member repeat its pattern.
  Pattern pattern_of(const Signature* members, Index count, Index lanes) const {
    const Index length = members->length, width = length * lanes;
    Pattern pattern{{lanes}, IndexVector(width), IndexVector(width), Vector::Ones(width)};
    bool is_aligned = true;
    for (Index lane = 0; lane < lanes; ++lane) {
      const Index i = members[std::min(lane, count - 1)].entity;
      const double unit = 1 / first_weight(i);
      for (Index t = 0, j = lane; j < width; ++t) {
        if (!is_seen(i, t)) continue;
        pattern.periods[j] = t;
        pattern.gaps[j] = j < lanes ? 0 : places_[t] - places_[pattern.periods[j - lanes]];
        if (weights_) pattern.root_weights[j] = unit * (*weights_)(i, t);
        is_aligned = is_aligned && t == pattern.periods[j - lane];
        j += lanes;
      }
    }
    if (weights_) pattern.root_weights = pattern.root_weights.cwiseSqrt();
    for (IndexVector* cells : {&pattern.periods, &pattern.gaps}) {
      for (Index t = 0; is_aligned && t < length; ++t) (*cells)[t] = (*cells)[t * lanes];
      if (is_aligned) *cells = cells->head(length).eval();
    }
    return pattern;
  }

  void add(Pattern pattern, const Signature* members, Index count) {
    const Index size = pattern.lanes.count == 1 ? count : 1;
    sorted_.cohorts.push_back({std::move(pattern), size, count, placed_});
    for (Index j = 0; j < count; ++j, ++placed_) {
      sorted_.order[placed_] = members[j].entity;
      sorted_.root_weight[placed_] = weights_ ? std::sqrt(first_weight(members[j].entity)) : 1;
    }
  }

  void add_in_rows(const Signature* members, Index count) {
    const Pattern pattern = pattern_of(members, 1, 1);
    const Index most = std::max(kCohortRows, kCohortCells / members->length);
    for (Index j = 0; j < count; j += most) add(pattern, members + j, std::min(most, count - j));
  }

  void add_in_lanes(const std::vector<Signature>& few, const Execution& execution) {
    for (std::size_t next = 0; next < few.size();) {
      execution.poll();
      const Signature* members = &few[next];
      const Index fitting = kLaneCells / members->length / kRowPadding * kRowPadding;
      const Index most = std::clamp(fitting, kRowPadding, kMostLanes);
      Index count = 0;
      bool is_one_kind = true;
      for (; count < most && next < few.size() && few[next].length == members->length; ++next) {
        is_one_kind = is_one_kind && few[next].kind == members->kind;
        ++count;
      }
      add(pattern_of(members, count, is_one_kind ? 1 : padded(count)), members, count);
    }
  }

  const ConstRowsMap y_;
  const std::optional<ConstRows>& weights_;
  const IndexVector& places_;
  SortedEntities sorted_;
  Index placed_ = 0;
};

}  // namespace

SortedEntities sort_entities(const PanelDesign& design, const IndexVector& places,
                             const Execution& execution) {
  return EntitySorter(design, places).run(execution);
}

Pattern whole_pattern(const IndexVector& places) {
  const Index length = places.size();
  Pattern pattern{{}, IndexVector(length), IndexVector(length), Vector::Ones(length)};
  for (Index t = 0; t < length; ++t) {
    pattern.periods[t] = t;
    pattern.gaps[t] = t == 0 ? 0 : places[t] - places[t - 1];
  }
  return pattern;
}

}  // namespace eigenpanel
