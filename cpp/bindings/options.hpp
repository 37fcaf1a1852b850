// Reading the core's options from a dictionary, by name.
#pragma once

#include <initializer_list>
#include <string_view>

#include "common.hpp"
#include "eigenpanel/inference/options.hpp"

namespace eigenpanel::bindings {

// A missing key or None keeps the default, and a key that nothing reads is an error.
class Fields {
 public:
  explicit Fields(py::dict given) : given_(std::move(given)) {}

  template <class T>
  void read(const char* name, T& to) {
    if (const py::handle value = find(name)) to = value.cast<T>();
  }

  // The enumerator whose position in `names` is that of the text given.
  template <class Enum>
  void read(const char* name, Enum& to, std::initializer_list<std::string_view> names) {
    if (const py::handle value = find(name)) to = static_cast<Enum>(position_in(names, value));
  }

  void refuse_unread() const;

 private:
  py::handle find(const char* name);
  static Index position_in(std::initializer_list<std::string_view> names, py::handle text);

  py::dict given_;
  std::vector<std::string_view> read_;
};

InferenceOptions read_inference_options(Fields& given);
// What `read_inference_options` reads back.
py::dict inference_options_as_dict(const InferenceOptions& options);

}  // namespace eigenpanel::bindings
