// A regression's options and its fit, between Python and the core.
#pragma once

#include "common.hpp"
#include "eigenpanel/regression/regression.hpp"

namespace eigenpanel::bindings {

FitOptions fit_options_of(Index rank, const py::dict& given);
py::tuple fit_as_tuple(const Fit& fit);

}  // namespace eigenpanel::bindings
