// Panels between NumPy and the core.
#pragma once

#include "common.hpp"
#include "eigenpanel/regression/source.hpp"

namespace eigenpanel::bindings {

// Both arrays must outlive the view.
inline PanelBlock block_of(const Array& values, const Array& known_loadings) {
  if (values.ndim() != 3 || known_loadings.ndim() != 2 ||
      known_loadings.shape(0) != values.shape(1)) {
    throw InputError("the panel and its known loadings do not have matching shapes");
  }
  return {values.data(),   values.shape(0),       values.shape(1),
          values.shape(2), known_loadings.data(), known_loadings.shape(1)};
}

// A view of the weights of a panel with the shape of `cells`.
inline std::optional<ConstRows> weights_of(const std::optional<Array>& weights,
                                           const ConstRows& cells) {
  if (!weights) return std::nullopt;
  if (weights->size() != cells.size())
    throw InputError("the weights do not have the panel's shape");
  return std::optional<ConstRows>(
      std::in_place, rows_at(weights->data(), cells.rows(), cells.cols(), cells.cols()));
}

// For a small matrix this is quicker than handing its memory over.
template <class Plain>
py::array copy_out(const Plain& m) {
  constexpr int kOrder = Plain::IsRowMajor ? py::array::c_style : py::array::f_style;
  using Out = py::array_t<double, kOrder>;
  Out out = Plain::IsVectorAtCompileTime ? Out(m.size()) : Out({m.rows(), m.cols()});
  std::copy_n(m.data(), m.size(), out.mutable_data());
  return out;
}

}  // namespace eigenpanel::bindings
