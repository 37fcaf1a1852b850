// The factor-augmented VAR (Bernanke, Boivin and Eliasz 2005). The state s_t holds the factors and
// then the observed series, and follows a VAR; each series is x_it = a_i + l_i's_t + e_it.
#pragma once

#include <functional>
#include <vector>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/favar/var.hpp"

namespace eigenpanel::factors {

struct FavarModel {
  Index n_series = 0, n_factors = 0, lags = 0;
  std::vector<Index> observed, slow;  // columns of the data

  Index n_states() const { return n_factors + static_cast<Index>(observed.size()); }
  bool is_observed(Index series) const;
  bool is_slow(Index series) const;
};

struct FavarParameters {
  Var var;
  Matrix loadings;
  Vector intercepts;
  Vector noise;   // the variances of e_it
  Matrix origin;  // the last p states, oldest first, from which forecasts start
};

// A set of parameters as one row of a table of draws. Stored results hold this layout.
Index packed_size(const FavarModel& model);
Vector pack(const FavarParameters& parameters);
FavarParameters unpack(const FavarModel& model, const double* row);

// Makes each observed series its own state, exactly.
void pin_observed(const FavarModel& model, FavarParameters& parameters);

Matrix columns_of(const ConstRows& z, const std::vector<Index>& columns);

// Told how many more draws are done. Only ever called from the thread that entered the core.
using Progress = std::function<void(Index)>;

}  // namespace eigenpanel::factors
