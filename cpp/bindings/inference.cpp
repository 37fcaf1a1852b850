#include "eigenpanel/inference/options.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

void bind_inference(py::module_& module) {
  // The names are those that users give as `cov_type` and `kernel`.
  py::enum_<Covariance>(module, "Covariance")
      .value("robust", Covariance::kRobust)
      .value("unadjusted", Covariance::kUnadjusted)
      .value("clustered", Covariance::kClustered)
      .value("hac", Covariance::kHac)
      .value("driscoll-kraay", Covariance::kDriscollKraay);
  py::enum_<Kernel>(module, "Kernel")
      .value("bartlett", Kernel::kBartlett)
      .value("truncated", Kernel::kTruncated)
      .value("parzen", Kernel::kParzen)
      .value("qs", Kernel::kQuadraticSpectral);
  BoundOptions<InferenceOptions>(module, "Options")
      .field("dynamic_bandwidth", &InferenceOptions::dynamic_bandwidth)
      .field("serial_bandwidth", &InferenceOptions::serial_bandwidth)
      .field("covariance", &InferenceOptions::covariance)
      .field("kernel", &InferenceOptions::kernel)
      .field("cluster_entity", &InferenceOptions::cluster_entity)
      .field("cluster_time", &InferenceOptions::cluster_time)
      .field("clusters", &InferenceOptions::clusters)
      .field("positions", &InferenceOptions::positions)
      .field("cluster_scales", &InferenceOptions::cluster_scales)
      .field("check_serial", &InferenceOptions::check_serial)
      .field("count_clusters", &InferenceOptions::count_clusters)
      .field("partialling", &InferenceOptions::partialling);
}

const Subject inference_subject("inference", bind_inference);

}  // namespace
}  // namespace eigenpanel::bindings
