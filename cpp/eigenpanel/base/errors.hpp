// The bindings turn these into the Python errors of the same names.
#pragma once

#include <stdexcept>

namespace eigenpanel {

// The caller can mend it; the message says how.
struct InputError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// The input was acceptable, but no trustworthy number came of it.
struct EstimationError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

}  // namespace eigenpanel
