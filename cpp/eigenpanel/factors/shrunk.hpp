// A factor model with missing cells whose fit cannot run off.
//
// Write the common component as L F', where the N rows of L are the longer side of the data, be it
// the series or the periods, and the T rows of F the shorter. With n observed cells, p = n / (NT)
// and an unpenalised mean for each series, the fit minimises
//
//   Q = S det(I + F'F)^(cN/n),   S = sum of e^2 + c p |L|^2,   c = min(3/4, 2 sqrt(1 - p)).
//
// That acts as a nuclear norm on factors near the noise, and grows as a logarithm for strong ones.
#pragma once

#include "eigenpanel/factors/components.hpp"

namespace eigenpanel::factors {

struct ShrunkOptions {
  Index n_factors = 0;
  double tolerance = 0;
  Index max_iterations = 0;  // for each start
  Index starts = 0;
};

struct ShrunkFit {
  Components components;  // the factors have mean zero
  Vector means;
  // Each period's factors f minimise its sum of e^2 plus sum_r ridge_r f_r^2.
  Vector ridge;
  Index iterations = 0;  // the rounds from the best start
  double change = 0;     // the last round's move of the fit, over the noise, in root mean square
  bool converged = false;
};

// z has at least one NaN, and its series are centred on their observed cells.
ShrunkFit fit_shrunk(const ConstRows& z, const ShrunkOptions& options, const Execution& execution);

}  // namespace eigenpanel::factors
