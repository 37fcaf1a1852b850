#include "options.hpp"

#include <algorithm>
#include <string>

namespace eigenpanel::bindings {
namespace {

const std::initializer_list<std::string_view> kCovariances = {"unadjusted", "robust", "clustered",
                                                              "hac", "driscoll-kraay"};
const std::initializer_list<std::string_view> kKernelNames = {"bartlett", "truncated", "parzen",
                                                              "qs"};

}  // namespace

py::handle Fields::find(const char* name) {
  PyObject* value = PyDict_GetItemString(given_.ptr(), name);
  if (value) read_.emplace_back(name);
  return value == Py_None ? nullptr : value;
}

Index Fields::position_in(std::initializer_list<std::string_view> names, py::handle text) {
  const auto found = std::find(names.begin(), names.end(), text.cast<std::string>());
  if (found == names.end()) throw InputError("unknown option " + text.cast<std::string>());
  return found - names.begin();
}

void Fields::refuse_unread() const {
  if (read_.size() == given_.size()) return;
  for (const auto& item : given_) {
    const auto name = item.first.cast<std::string>();
    if (std::find(read_.begin(), read_.end(), name) == read_.end()) {
      throw py::type_error("the core has no option " + name);
    }
  }
}

InferenceOptions read_inference_options(Fields& given) {
  InferenceOptions o;
  given.read("dynamic_bandwidth", o.dynamic_bandwidth);
  given.read("serial_bandwidth", o.serial_bandwidth);
  given.read("cov_type", o.covariance, kCovariances);
  given.read("kernel", o.kernel, kKernelNames);
  given.read("cluster_entity", o.cluster_entity);
  given.read("cluster_time", o.cluster_time);
  given.read("clusters", o.clusters);
  given.read("positions", o.positions);
  given.read("cluster_scales", o.cluster_scales);
  given.read("check_serial", o.check_serial);
  given.read("count_clusters", o.count_clusters);
  given.read("partialling", o.partialling);
  return o;
}

py::dict inference_options_as_dict(const InferenceOptions& o) {
  return py::dict("dynamic_bandwidth"_a = o.dynamic_bandwidth,
                  "serial_bandwidth"_a = o.serial_bandwidth,
                  "cov_type"_a = kCovariances.begin()[static_cast<int>(o.covariance)],
                  "kernel"_a = kKernelNames.begin()[static_cast<int>(o.kernel)],
                  "cluster_entity"_a = o.cluster_entity, "cluster_time"_a = o.cluster_time,
                  "clusters"_a = o.clusters, "positions"_a = o.positions,
                  "cluster_scales"_a = o.cluster_scales, "check_serial"_a = o.check_serial,
                  "count_clusters"_a = o.count_clusters, "partialling"_a = o.partialling);
}

}  // namespace eigenpanel::bindings
