// A module without Eigen or vector instructions, safe to import anywhere, that tells the package
// which build of the core this processor can run.
#include <Python.h>

#if defined(_MSC_VER) && defined(_M_X64)
#include <intrin.h>
#endif

namespace {

bool has_avx2_and_fma() {
#if defined(__x86_64__) && defined(__GNUC__)
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#elif defined(_MSC_VER) && defined(_M_X64)
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  const bool os_saves_registers = (basic[2] & (1 << 27)) && (_xgetbv(0) & 6) == 6;
  return os_saves_registers && (basic[2] & (1 << 12)) && (extended[1] & (1 << 5));
#else
  return false;
#endif
}

PyObject* supports_avx2(PyObject*, PyObject*) { return PyBool_FromLong(has_avx2_and_fma()); }

PyMethodDef methods[] = {{"supports_avx2", supports_avx2, METH_NOARGS, nullptr},
                         {nullptr, nullptr, 0, nullptr}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__cpu() { return PyModule_Create(&definition); }
