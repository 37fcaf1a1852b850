#include "eigenpanel/small_sample/outcome_lags.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/panel/description.hpp"

namespace eigenpanel {
namespace {

constexpr Index kLongestOutcomeLag = 366;  // a year of daily data
constexpr Index kFirstLagCheck = 4;        // pairs of cells; a line through fewer proves little
constexpr double kHopelessMisfit = 1e-2;   // ends a comparison early

// How often to difference each side before comparing, and the largest 1 - R^2 that is a match.
struct LagForm {
  Index of_regressor, of_outcome;
  double tolerance;
};
// Changes are compared, since in levels any two series of large and small entities look alike. They
// may have been rounded to three digits. Levels serve where no entity has three periods in a row.
constexpr LagForm kLagForms[] = {{1, 1, 1e-6}, {1, 0, 1e-6}, {1, 2, 1e-6}, {0, 0, 1e-13}};

// The regression of x on y and a constant, updated pair by pair about the first.
class LineThroughPairs {
 public:
  void add(double x, double y) {
    if (count_++ == 0) x0_ = x, y0_ = y;
    x -= x0_, y -= y0_;
    x_ += x, y_ += y, xx_ += x * x, yy_ += y * y, xy_ += x * y;
  }
  Index count() const { return count_; }
  bool varies() const { return xx_ + yy_ > 0; }
  double slope() const { return (xy_ - x_ * y_ / count_) / (yy_ - y_ * y_ / count_); }
  double misfit() const {
    if (!(xx_ > 0 && yy_ > 0)) return 1;
    return 1 - slope() * (xy_ - x_ * y_ / count_) / (xx_ - x_ * x_ / count_);
  }

 private:
  Index count_ = 0;
  double x0_ = 0, y0_ = 0, x_ = 0, y_ = 0, xx_ = 0, yy_ = 0, xy_ = 0;
};

double differenced_at(const double* cell, Index order) {
  return order == 0 ? cell[0] : order == 1 ? cell[0] - cell[-1] : cell[0] - 2 * cell[-1] + cell[-2];
}

// The periods between an entity's first cell and its last.
struct SpellLengths {
  SpellLengths(const PanelBlock& panel, const IndexVector& places) {
    const Index most = places[panel.periods - 1] - places[0];
    for (Index i = 0; i < panel.entities && longest < most; ++i) {
      const Span spell = observed_spell(panel.values + i * panel.periods, panel.periods);
      measured.push_back(spell.size > 0 ? places[spell.end() - 1] - places[spell.begin] : 0);
      longest = std::max(longest, measured.back());
    }
  }
  Index at_most(std::size_t entity) const {
    return entity < measured.size() ? measured[entity] : longest;
  }

  std::vector<Index> measured;  // up to the first entity that spans the whole panel
  Index longest = 0;
};

LineThroughPairs compare_with_lag(const PanelBlock& panel, const IndexVector& places,
                                  const SpellLengths& lengths, Index regressor, Index lag,
                                  const LagForm& form) {
  const auto follows = [&](Index t, Index run) {
    return t >= run && places[t] - places[t - run] == run;
  };
  LineThroughPairs line;
  Index next_check = kFirstLagCheck;
  const Index reach = lag + form.of_outcome;
  for (Index i = 0; i < panel.entities && reach <= lengths.longest; ++i) {
    if (lengths.at_most(i) < reach) continue;
    const double* y = panel.values + i * panel.periods;
    const double* x = y + (regressor + 1) * panel.cells();
    for (Index s = 0, t = 0; s < panel.periods; ++s) {
      if (std::isnan(y[s]) || !follows(s, form.of_outcome)) continue;
      const std::int64_t place = places[s] + lag;
      if (t < panel.periods && places[t] < place) {
        t = std::lower_bound(&places[t], places.data() + panel.periods, place) - places.data();
      }
      if (t == panel.periods) break;
      if (places[t] != place || !follows(t, form.of_regressor)) continue;
      const double now = differenced_at(x + t, form.of_regressor);
      const double before = differenced_at(y + s, form.of_outcome);
      if (std::isnan(now + before)) continue;
      line.add(now, before);
      if (line.count() < next_check) continue;
      if (line.varies() && line.misfit() > kHopelessMisfit) return line;
      next_check *= 2;
    }
  }
  return line;
}

}  // namespace

std::vector<OutcomeLag> find_outcome_lags(const PanelBlock& panel, const IndexVector& positions,
                                          const Execution& execution) {
  IndexVector places = positions;
  if (places.size() == 0) places.setLinSpaced(panel.periods, 0, panel.periods - 1);
  const SpellLengths lengths(panel, places);
  // In the last period alone, an entity's initial value would pass for a lag.
  const Index longest = std::clamp<Index>(lengths.longest - 1, 1, kLongestOutcomeLag);
  std::vector<OutcomeLag> found;
  for (Index k = 0; k + 1 < panel.variables; ++k) {
    execution.poll();
    const auto matches = [&](Index lag, const LagForm& form) {
      const LineThroughPairs line = compare_with_lag(panel, places, lengths, k, lag, form);
      if (line.count() < kFirstLagCheck || !(line.misfit() <= form.tolerance)) return false;
      found.push_back({k, lag, form.of_outcome - form.of_regressor, line.slope()});
      return true;
    };
    bool is_lag = false;
    for (Index lag = 1; lag <= longest && !is_lag; ++lag) {
      for (const LagForm& form : kLagForms) is_lag = is_lag || matches(lag, form);
    }
  }
  return found;
}

}  // namespace eigenpanel
