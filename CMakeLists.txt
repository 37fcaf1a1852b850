cmake_minimum_required(VERSION 3.20)

# backend/eigenpanel_backend.py sets these two variables if the machine has no compiler of its own.
if(DEFINED ENV{EIGENPANEL_ZIG})
  set(zig "$ENV{EIGENPANEL_ZIG}")
  set(CMAKE_CXX_COMPILER "${zig}" c++ -target $ENV{EIGENPANEL_ZIG_TARGET} -g0)
  set(CMAKE_RC_COMPILER "${zig}") # CMake wants one for Windows, and never calls it
  set(CMAKE_LINK_DEPENDS_USE_LINKER OFF)
endif()
project(eigenpanel LANGUAGES CXX)
if(zig)
  set(CMAKE_CXX_CREATE_STATIC_LIBRARY "\"${zig}\" ar rcs <TARGET> <OBJECTS>")
  set(CMAKE_SHARED_MODULE_CREATE_CXX_FLAGS -shared) # zig does not link Apple's bundles
endif()

option(EIGENPANEL_PYTHON "Build the Python extension" ON)
option(EIGENPANEL_BENCHMARKS "Build the C++ microbenchmarks" OFF)
option(EIGENPANEL_TESTS "Build the tests of the core, which need doctest" OFF)
option(EIGENPANEL_WERROR "Treat warnings as errors" OFF)
option(EIGENPANEL_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
option(EIGENPANEL_UNITY "Compile files in batches, which instantiate Eigen less often" ON)

set(instruction_sets portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$"
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  list(APPEND instruction_sets avx2)
endif()

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_UNITY_BUILD ${EIGENPANEL_UNITY})
set(CMAKE_UNITY_BUILD_BATCH_SIZE 24) # larger batches save little time, and need over 1 GB

find_package(Threads REQUIRED)
find_package(Eigen3 CONFIG REQUIRED PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake)

if(MSVC)
  # The core counts in integers and computes in doubles, which GCC and clang do not warn of either.
  add_compile_options(/bigobj /W3 /wd4244 /wd4267 $<$<BOOL:${EIGENPANEL_WERROR}>:/WX>)
  set(avx2_flags /arch:AVX2)
  # From version 17.10, a std::mutex crashes in a process that has loaded an older C++ runtime.
  if(MSVC_VERSION GREATER_EQUAL 1940)
    add_compile_definitions(_DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR)
  endif()
else()
  add_compile_options(-Wall -Wextra -Wshadow -fno-math-errno
                      $<$<BOOL:${EIGENPANEL_WERROR}>:-Werror>)
  # GCC takes a resize in Eigen for a use after free, wherever its inlining happens to show both.
  if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 12)
    add_compile_options(-Wno-use-after-free)
  endif()
  set(avx2_flags -mavx2 -mfma)
  if(NOT EIGENPANEL_SANITIZE)
    # Only the kernels repay -O3, but GCC leaves most loops scalar at -O2 unless it is asked.
    # The bindings do no arithmetic.
    set(core_flags $<$<CONFIG:Release>:-O2> -ftree-vectorize)
    set(binding_flags $<$<CONFIG:Release>:-O1>)
  endif()
endif()
if(EIGENPANEL_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -O1 -g1 -UNDEBUG)
  add_link_options(-fsanitize=address,undefined)
endif()

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS cpp/eigenpanel/*.cpp)
add_library(core STATIC ${core_sources})
target_include_directories(core PUBLIC cpp)
target_link_libraries(core PUBLIC Eigen3::Eigen Threads::Threads)
target_compile_options(core PRIVATE ${core_flags})
# Aligned loads are no quicker, and leaving them out spares a second version of many expressions.
target_compile_definitions(core PUBLIC EIGEN_MPL2_ONLY EIGEN_MAX_ALIGN_BYTES=0)

# Only the kernels are built for each instruction set, and the package picks a set at import.
foreach(isa IN LISTS instruction_sets)
  add_library(kernels_${isa} OBJECT cpp/kernels/table.cpp)
  target_include_directories(kernels_${isa} PRIVATE cpp)
  target_link_libraries(kernels_${isa} PRIVATE Eigen3::Eigen)
  target_compile_options(kernels_${isa} PRIVATE ${${isa}_flags})
  target_compile_definitions(kernels_${isa} PRIVATE EIGEN_MPL2_ONLY Eigen=Eigen_${isa}
                             EIGENPANEL_ISA="${isa}" EIGENPANEL_KERNELS=${isa}_kernels)
  target_sources(core PRIVATE $<TARGET_OBJECTS:kernels_${isa}>)
endforeach()
if(avx2 IN_LIST instruction_sets)
  target_compile_definitions(core PRIVATE EIGENPANEL_HAS_AVX2)
endif()

if(EIGENPANEL_PYTHON)
  if(NOT (WIN32 AND CMAKE_CROSSCOMPILING)) # as in .ci/windows
    set(interpreter Interpreter)
  endif()
  find_package(Python REQUIRED COMPONENTS ${interpreter} Development.Module)
  # Only the headers of pybind11 are used. Its trial of link-time optimisation takes zig minutes.
  set(PYBIND11_NOPYTHON ON)
  set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
  Python_add_library(_native MODULE WITH_SOABI ${binding_sources})
  target_link_libraries(_native PRIVATE core pybind11::headers)
  target_compile_options(_native PRIVATE ${binding_flags})
  install(TARGETS _native DESTINATION eigenpanel/_core)
endif()

if(EIGENPANEL_BENCHMARKS)
  add_executable(kernels bench/kernels.cpp)
  target_link_libraries(kernels PRIVATE core)
endif()

if(EIGENPANEL_TESTS)
  find_package(doctest CONFIG REQUIRED)
  file(GLOB test_sources CONFIGURE_DEPENDS cpp/tests/*.cpp)
  add_executable(core_tests ${test_sources})
  target_link_libraries(core_tests PRIVATE core doctest::doctest)
  # The tests are small, and would take longer to optimise than to run.
  target_compile_options(core_tests PRIVATE $<$<NOT:$<BOOL:${MSVC}>>:-O0>)
  set_source_files_properties(cpp/tests/main.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
endif()
