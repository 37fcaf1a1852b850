#include "eigenpanel/small_sample/outcome_lags.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "eigenpanel/panel/description.hpp"

namespace eigenpanel {
namespace {

constexpr Index kLongestOutcomeLag = 366;  // a year of daily data
constexpr Index kFirstLagCheck = 4;        // pairs of cells; a line through fewer proves little
constexpr double kHopelessMisfit = 1e-2;   // ends a comparison early

// A near lag leaves at most this much of the regressor's changes, in this share of the cells.
constexpr double kNearMisfit = 0.35, kMatchedShare = 2.0 / 3;
constexpr Index kLongestNearLag = 12, kSampledPeriods = 32, kSampledPairs = 128, kFewestPairs = 16;
constexpr std::size_t kChanceMisses = 4;  // of the sign, beyond a quarter of the pairs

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

// Whether the `run` periods before column t are all there.
bool follows(const IndexVector& places, Index t, Index run) {
  return t >= run && places[t] - places[t - run] == run;
}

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
  LineThroughPairs line;
  Index next_check = kFirstLagCheck;
  const Index reach = lag + form.of_outcome;
  for (Index i = 0; i < panel.entities && reach <= lengths.longest; ++i) {
    if (lengths.at_most(i) < reach) continue;
    const double* y = panel.values + i * panel.periods;
    const double* x = y + (regressor + 1) * panel.cells();
    for (Index s = 0, t = 0; s < panel.periods; ++s) {
      if (std::isnan(y[s]) || !follows(places, s, form.of_outcome)) continue;
      const std::int64_t place = places[s] + lag;
      if (t < panel.periods && places[t] < place) {
        t = std::lower_bound(&places[t], places.data() + panel.periods, place) - places.data();
      }
      if (t == panel.periods) break;
      if (places[t] != place || !follows(places, t, form.of_regressor)) continue;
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

// How closely the regressor follows a multiple of the lag, on most of a sample of cells.
struct Likeness {
  double scale = 0, misfit = 1;
  Index count = 0;
};

double quantile_of(std::vector<double> values, double share) {
  const auto place = values.begin() + static_cast<Index>(share * values.size());
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

Likeness likeness_of(const std::vector<double>& x, const std::vector<double>& y) {
  if (x.empty()) return {};
  std::vector<double> work(x.size());
  const auto quantile = [&](double share, const auto& term) {
    std::transform(x.begin(), x.end(), y.begin(), work.begin(), term);
    return quantile_of(work, share);
  };
  double scale = quantile(0.5, [](double a, double b) { return a / b; });
  if (!std::isnormal(scale)) return {};
  const auto spread = [&](double slope) {
    return quantile(kMatchedShare, [&](double a, double b) { return std::abs(a - slope * b); });
  };
  const double misfit = spread(scale) / spread(0);
  // A sample gives the scale only roughly, and units differ by powers of ten.
  const double round = std::pow(10, std::round(std::log10(std::abs(scale))));
  if (std::abs(std::abs(scale) / round - 1) <= misfit) scale = std::copysign(round, scale);
  return {scale, misfit, static_cast<Index>(x.size())};
}

// Two entities are compared at a time, so that what all of them share counts for nothing.
Likeness sample_lag(const PanelBlock& panel, const IndexVector& places, Index regressor, Index lag,
                    const LagForm& form) {
  constexpr double kGoldenTurn = 0.6180339887498949;  // spreads the entities evenly
  const Index usable = std::clamp<Index>(panel.periods - lag - 1, 1, kSampledPeriods);
  std::vector<double> x, y;
  double turn = 0;
  std::size_t alike = 0, opposed = 0;
  for (Index t = panel.periods - 1; t > 0; t -= 1 + panel.periods / (2 * kSampledPeriods)) {
    const Index s = std::lower_bound(places.data(), &places[t], places[t] - lag) - places.data();
    if (places[s] != places[t] - lag || !follows(places, s, form.of_outcome) ||
        !follows(places, t, form.of_regressor)) {
      continue;
    }
    const std::size_t enough = x.size() + kSampledPairs / usable;
    double last_now = std::nan(""), last_before = 0;
    for (Index tries = std::min(panel.entities, 2 * kSampledPairs); tries > 0 && x.size() < enough;
         --tries) {
      turn += kGoldenTurn, turn -= turn >= 1;
      const double* row = panel.values + static_cast<Index>(turn * panel.entities) * panel.periods;
      const double now =
          differenced_at(row + (regressor + 1) * panel.cells() + t, form.of_regressor);
      const double before = differenced_at(row + s, form.of_outcome);
      if (std::isnan(now + before)) continue;
      const double dx = now - std::exchange(last_now, now);
      const double dy = before - std::exchange(last_before, before);
      if (!(std::abs(dx) + std::abs(dy) > 0)) continue;
      x.push_back(dx), y.push_back(dy);
      if (dx != 0 && dy != 0) ++((dx > 0) == (dy > 0) ? alike : opposed);
      if (x.size() - std::max(alike, opposed) > kChanceMisses + x.size() / 4) return {};
    }
  }
  return likeness_of(x, y);
}

// A smooth outcome makes any like series resemble all its lags, so one must stand out.
std::optional<OutcomeLag> find_near_lag(const PanelBlock& panel, const IndexVector& places,
                                        Index regressor, Index longest) {
  for (Index lag = 1; lag <= std::min(longest, kLongestNearLag); ++lag) {
    for (const LagForm& form : kLagForms) {
      if (form.of_regressor == 0) continue;
      const Likeness own = sample_lag(panel, places, regressor, lag, form);
      const double evidence = std::min(1.0, 2.0 * own.count / kSampledPairs);
      if (own.count < kFewestPairs || !(own.misfit <= kNearMisfit * evidence)) continue;
      const auto is_worse = [&](Index other) {
        return sample_lag(panel, places, regressor, other, form).misfit > 2 * own.misfit;
      };
      if (is_worse(lag - 1) && is_worse(lag + 1)) {
        return OutcomeLag{regressor, lag, form.of_outcome - form.of_regressor, own.scale, false};
      }
    }
  }
  return std::nullopt;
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
    if (is_lag) continue;
    if (const auto like = find_near_lag(panel, places, k, longest)) found.push_back(*like);
  }
  // Beside the lag itself, a column like it is a square, an interaction or the like.
  const std::vector<OutcomeLag> all = found;
  const auto repeats = [&](const OutcomeLag& like) {
    return !like.is_exact && std::any_of(all.begin(), all.end(), [&](const OutcomeLag& exact) {
      return exact.is_exact && exact.lag == like.lag && exact.differences == like.differences;
    });
  };
  found.erase(std::remove_if(found.begin(), found.end(), repeats), found.end());
  return found;
}

}  // namespace eigenpanel
