#include "eigenpanel/inference/serial_score.hpp"

#include <cmath>

namespace eigenpanel {
namespace {

// A slope is of the order of the number of periods; one below this is rounding.
constexpr double kLeastSerialSlope = 1e-8;

}  // namespace

Vector consecutive_columns(const InferenceOptions& options, Index periods) {
  Vector follows(periods);
  for (Index t = 0; t < periods; ++t) follows[t] = t > 0 && options.distance(t, 1) == 1;
  return follows;
}

// tr(MS) = -tr(Q'SQ), and tr(MSMS) = tr(SS) - 2 |SQ|^2 + |Q'SQ|^2.
SerialGeometry serial_geometry(const SerialTraces& traces, double rank) {
  if (rank < 2) return {rank};  // a single residual has no shape of its own
  const double square_trace = traces.links / 2 - 2 * traces.shifted_squares + traces.inside_squares;
  const double mean = -traces.inside / rank;
  return {rank, mean, 2 * (square_trace + traces.inside * mean)};
}

SerialGeometry serial_geometry(const Matrix& basis, const Vector& follows, double observed) {
  const Index periods = basis.rows();
  SerialTraces traces{follows.sum()};
  Vector shifted(periods);
  for (Index r = 0; r < basis.cols(); ++r) {
    shifted[0] = 0;
    for (Index t = 1; t < periods; ++t) {
      shifted[t] = follows[t] * basis(t - 1, r) / 2;
      shifted[t - 1] += follows[t] * basis(t, r) / 2;
    }
    traces.shifted_squares += shifted.squaredNorm();
    for (Index s = 0; s <= r; ++s) {
      const double entry = basis.col(s).dot(shifted);
      traces.inside_squares += (s == r ? 1 : 2) * entry * entry;
      if (s == r) traces.inside += entry;
    }
  }
  return serial_geometry(traces, observed - basis.cols());
}

// For a variance v, E(e'e) = v d and E(e'e)^2 = v^2 d (d + 2), where d = tr M.
void SerialScore::add(const SerialGeometry& geometry, double lagged, double squares,
                      double squared_squares) {
  if (geometry.slope < kLeastSerialSlope) return;
  const double d = geometry.rank;
  score += lagged - geometry.mean * squares;
  slope += geometry.slope * squares / d;
  variance += geometry.slope * squared_squares / (d * (d + 2));
}

Vector SerialScore::estimate() const {
  if (!(slope > 0 && variance > 0)) return {};
  Vector result(2);
  result[0] = score / slope;
  result[1] = std::sqrt(variance) / slope;
  return result;
}

}  // namespace eigenpanel
