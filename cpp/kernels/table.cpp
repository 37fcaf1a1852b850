// Compiled once for each instruction set. All but the table has internal linkage, and the build
// renames Eigen's namespace, so that the linker cannot hand this code to another processor.
#include "cells.hpp"
#include "effects.hpp"
#include "lags.hpp"
#include "lanes.hpp"
#include "observed_rows.hpp"
#include "pair_blocks.hpp"
#include "pattern_rows.hpp"
#include "products.hpp"
#include "small_inverses.hpp"
#include "tridiagonal.hpp"
#include "weighted_rows.hpp"

namespace eigenpanel {

extern const Kernels EIGENPANEL_KERNELS = {
    EIGENPANEL_ISA, multiply,       multiply_transposed, multiply_many,       tridiagonalise,
    reflect,        leading_values, add_up_lags,         add_autocovariances, copy_and_check,
    copy_observed,  weigh,          invert_packed,       apply_inverses,
};

#define EIGENPANEL_JOINED(first, second) first##second
#define EIGENPANEL_FOR_PANELS(table) EIGENPANEL_JOINED(table, _for_panels)
extern const PanelKernels EIGENPANEL_FOR_PANELS(EIGENPANEL_KERNELS) = {
    remove_two_way,
    row_moments,
    row_remainders,
    add_pair_blocks,
    work_on_pattern<PatternWhitening>,
    work_on_pattern<PatternFit>,
    work_on_pattern<PatternRegressions>,
    work_on_pattern<PatternCouplings>,
    multiply_lanes,
    multiply_lanes_transposed,
    subtract_products,
    subtract_on_observed,
    dot_rows_with_weights<false>,
    dot_rows_with_weights<true>};

}  // namespace eigenpanel
