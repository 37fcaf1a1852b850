// Binding the core's structs of options and of results, with one line for each field.
//
// A field is named by its path of members, so `field("bias", &Fit::sandwich, &Sandwich::bias)`
// shows fit.sandwich.bias as `fit.bias`. The stubs in python/eigenpanel/_core/ repeat the names.
#pragma once

#include <optional>
#include <type_traits>
#include <utility>

#include "common.hpp"

namespace eigenpanel::bindings {

template <class Struct, class... Members>
auto& member_at(Struct& whole, Members... path) {
  return (whole.*....*path);
}

// A struct that the core fills. Its arrays are views, which keep it alive.
template <class Struct>
class BoundResult {
 public:
  BoundResult(py::module_& module, const char* name) : class_(module, name) {}

  template <class... Members>
  BoundResult& field(const char* name, Members... path) {
    return derived(name, [=](Struct& self) -> auto& { return member_at(self, path...); });
  }

  // A field that Python sees in another form.
  template <class Getter>
  BoundResult& derived(const char* name, Getter get) {
    class_.def_property_readonly(name, get);
    return *this;
  }

 private:
  py::class_<Struct> class_;
};

// A struct that Python fills, by keywords or by assignment; any other name is an AttributeError.
// None empties an array. It can be copied and pickled, to reach the workers of Dask.
template <class Struct>
class BoundOptions {
 public:
  BoundOptions(py::module_& module, const char* name) : class_(module, name) {
    class_.attr("_fields") = names_;
    class_.def(py::init([](const py::kwargs& fields) { return with_fields(fields); }));
    class_.def(py::pickle(&fields_of, &with_fields));
  }

  template <class... Members>
  BoundOptions& field(const char* name, Members... path) {
    using Field = std::decay_t<decltype(member_at(std::declval<Struct&>(), path...))>;
    // A copy, since a view would dangle once the field is assigned again.
    const auto get = [=](Struct& self) -> Field { return member_at(self, path...); };
    if constexpr (std::is_base_of_v<Eigen::EigenBase<Field>, Field>) {
      class_.def_property(name, get, [=](Struct& self, std::optional<Field> value) {
        member_at(self, path...) = std::move(value).value_or(Field());
      });
    } else {
      class_.def_property(name, get, [=](Struct& self, Field value) {
        member_at(self, path...) = std::move(value);
      });
    }
    names_.append(name);
    return *this;
  }

  // Options within these, whose own fields can be assigned in place.
  template <class Part>
  BoundOptions& part(const char* name, Part Struct::* member) {
    class_.def_readwrite(name, member);
    names_.append(name);
    return *this;
  }

 private:
  static Struct with_fields(const py::dict& fields) {
    const py::object made = py::cast(Struct{});
    for (const auto& field : fields) py::setattr(made, field.first, field.second);
    return std::move(made.cast<Struct&>());
  }

  static py::dict fields_of(const py::object& self) {
    py::dict fields;
    for (const py::handle name : self.attr("_fields")) fields[name] = self.attr(name);
    return fields;
  }

  py::class_<Struct> class_;
  py::list names_;
};

}  // namespace eigenpanel::bindings
