// Reading the core's options from a dictionary. A missing key or None keeps the default.
#pragma once

#include <algorithm>
#include <initializer_list>
#include <string>
#include <string_view>

#include "common.hpp"
#include "eigenpanel/inference/options.hpp"

namespace eigenpanel::bindings {

// The enumerator whose position in `names` is that of `name`.
template <class Enum>
Enum named(py::handle name, std::initializer_list<std::string_view> names) {
  const auto found = std::find(names.begin(), names.end(), name.cast<std::string>());
  if (found == names.end()) throw InputError("unknown option " + name.cast<std::string>());
  return static_cast<Enum>(found - names.begin());
}

template <class T>
void read_if_given(const py::dict& options, const char* name, T& to) {
  if (PyObject* value = PyDict_GetItemString(options.ptr(), name); value && value != Py_None) {
    to = py::handle(value).cast<T>();
  }
}

template <class Enum>
void read_if_given(const py::dict& options, const char* name, Enum& to,
                   std::initializer_list<std::string_view> names) {
  if (PyObject* value = PyDict_GetItemString(options.ptr(), name)) to = named<Enum>(value, names);
}

inline InferenceOptions inference_options_of(const py::dict& given) {
  InferenceOptions o;
  read_if_given(given, "dynamic_bandwidth", o.dynamic_bandwidth);
  read_if_given(given, "serial_bandwidth", o.serial_bandwidth);
  read_if_given(given, "cov_type", o.covariance,
                {"unadjusted", "robust", "clustered", "hac", "driscoll-kraay"});
  read_if_given(given, "kernel", o.kernel, {"bartlett", "truncated", "parzen", "qs"});
  read_if_given(given, "cluster_entity", o.cluster_entity);
  read_if_given(given, "cluster_time", o.cluster_time);
  read_if_given(given, "clusters", o.clusters);
  read_if_given(given, "positions", o.positions);
  return o;
}

}  // namespace eigenpanel::bindings
