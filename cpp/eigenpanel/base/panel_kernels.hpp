// Inner loops that only cpp/eigenpanel/panel/ needs. They are built and chosen with those of
// kernels.hpp, but have their own table, so that a change to it recompiles little.
#pragma once

#include "eigenpanel/base/kernels.hpp"

namespace eigenpanel {

// `rows` rows x_i of `length` >= kRowPadding numbers. `from` and `to` may be the same.
struct RowCopy {
  const double* from;
  Index from_row;
  double* to;
  Index to_row;
  Index rows, length;
  const double* next;  // laid out like `from`, and read next; it is fetched meanwhile
};

struct PanelKernels {
  // Writes x_i - (x_i . factor) factor - loadings[i] time_effect.
  void (*remove_two_way)(const RowCopy&, const double* factor, const double* loadings,
                         const double* time_effect);
};

extern const PanelKernels* panel_kernels;

}  // namespace eigenpanel
