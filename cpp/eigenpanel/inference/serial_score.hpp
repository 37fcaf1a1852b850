// The score test of first-order autocorrelation in the errors, from residuals e_i = M_i error_i.
// The projection alone makes neighbouring residuals correlated, so their products are compared with
// what uncorrelated errors would give. S has 1/2 between periods that are one apart.
#pragma once

#include "eigenpanel/inference/options.hpp"

namespace eigenpanel {

// What an entity's projector M does to e'Se.
struct SerialGeometry {
  double rank = 0;   // tr M
  double mean = 0;   // tr(MS) / tr M: the mean of e'Se / e'e without autocorrelation
  double slope = 0;  // 2 tr(M (S - mean) M (S - mean))
};

// For M = I - QQ'.
struct SerialTraces {
  double links = 0;            // the pairs of observed periods that are one apart
  double inside = 0;           // tr(Q'SQ)
  double inside_squares = 0;   // |Q'SQ|^2
  double shifted_squares = 0;  // |SQ|^2
};
SerialGeometry serial_geometry(const SerialTraces& traces, double rank);

// 1 for each column that lies one period after the column before it, else 0.
Vector consecutive_columns(const InferenceOptions& options, Index periods);

// `basis` has orthonormal columns that span what M removes from the `observed` periods, and
// `follows` is 1 for each observed period that directly follows another.
SerialGeometry serial_geometry(const Matrix& basis, const Vector& follows, double observed);

// Sums over entities, each with an error variance of its own.
struct SerialScore {
  double score = 0, slope = 0, variance = 0;

  // For entities with one geometry: the sums of e'Se, of e'e and of (e'e)^2.
  void add(const SerialGeometry& geometry, double lagged, double squares, double squared_squares);
  // One scoring step from zero for the autocorrelation, and its standard error. Empty if the
  // residuals say nothing about it.
  Vector estimate() const;
};

}  // namespace eigenpanel
