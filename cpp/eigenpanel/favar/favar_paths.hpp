// Impulse responses, variance shares and forecasts of every series of a FAVAR, with bands.
#pragma once

#include <optional>

#include "eigenpanel/favar/favar.hpp"

namespace eigenpanel::factors {

enum class PathKind { kResponse, kVarianceShare, kForecast };

// Each series' own error as an AR(1): its coefficient, and its expected value in the last period.
struct ErrorDynamics {
  Vector persistence, last;
};
// Residuals are NaN in missing cells.
ErrorDynamics fit_error_dynamics(const ConstRows& residuals);

struct PathRequest {
  PathKind kind = PathKind::kResponse;
  Index length = 0;
  std::vector<Index> cumulate;  // how many times each series is summed over the horizon
  double level = 0;
  Span shocks;                 // states whose recursive shocks count; one for a response
  std::optional<double> size;  // the shocked series' impact response; else one standard deviation
  bool idiosyncratic = true;   // whether a series' own noise is part of its variance
  Vector offsets;              // added to each series' forecasts before they are summed
  std::optional<ErrorDynamics> errors;  // for forecasts; without it they are white noise
  std::uint64_t seed = 0;               // for the future shocks in a forecast's band
};

// Horizons in rows and series in columns. Without draws the band is empty.
struct Paths {
  Matrix estimate, lower, upper;
};

// Without a `point`, the estimate is the median over the draws and the band their quantiles. With
// one, the band moves so that the median falls on its path.
Paths favar_paths(const FavarModel& model, const std::optional<Vector>& point,
                  const ConstRows& draws, const PathRequest& request, const Execution& execution);

// For each series, the largest R-hat and the smallest effective size among its noise variance and
// its responses to the last shock after 0, p and 4p periods.
Matrix favar_mixing(const FavarModel& model, const ConstRows& draws, Index chains,
                    const Execution& execution);

}  // namespace eigenpanel::factors
