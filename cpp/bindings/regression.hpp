// A regression's options and its fit, between Python and the core.
#pragma once

#include "eigenpanel/regression/regression.hpp"
#include "options.hpp"

namespace eigenpanel::bindings {

FitOptions read_fit_options(Index rank, Fields& given);
// The fields of Python's Solution.
py::dict fit_as_dict(const Fit& fit);

}  // namespace eigenpanel::bindings
