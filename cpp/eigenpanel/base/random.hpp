// Seeded random numbers that are the same with every standard library, which those of <random>'s
// distributions are not.
#pragma once

#include <cmath>
#include <cstdint>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) { state_ = bits(); }

  // SplitMix64 (Steele, Lea and Flood 2014).
  std::uint64_t bits() {
    std::uint64_t z = (state_ += 0x9e3779b97f4a7c15ULL);
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL;
    return z ^ (z >> 31);
  }

  // Strictly between 0 and 1.
  double uniform() { return (static_cast<double>(bits() >> 12) + 0.5) * 0x1p-52; }

  // Marsaglia's polar method, which yields two draws at a time.
  double normal() {
    has_spare_ = !has_spare_;
    if (!has_spare_) return spare_;
    double u, v, radius;
    do {
      u = 2 * uniform() - 1;
      v = 2 * uniform() - 1;
      radius = u * u + v * v;
    } while (radius >= 1);
    const double scale = std::sqrt(-2 * std::log(radius) / radius);
    spare_ = v * scale;
    return u * scale;
  }

  Matrix normal(Index rows, Index cols) {
    Matrix draws(rows, cols);
    for (Index i = 0; i < draws.size(); ++i) draws.data()[i] = normal();
    return draws;
  }

 private:
  std::uint64_t state_;
  double spare_ = 0;
  bool has_spare_ = false;
};

}  // namespace eigenpanel
