cmake_minimum_required(VERSION 3.18...4.1)
project(deblur LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS deblur/backend/*.cpp)
nanobind_add_module(_core NOMINSIZE STABLE_ABI ${sources})
target_link_libraries(_core PRIVATE Threads::Threads)
target_compile_definitions(_core PRIVATE
  DEBLUR_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
if(MSVC)
  # Otherwise a mutex crashes where another package has loaded an older msvcp140.dll.
  target_compile_definitions(_core PRIVATE _DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR)
else()
  # No -ffast-math: a value that is not finite must stay visible.
  target_compile_options(_core PRIVATE
    -O3 -ffp-contract=fast -fno-math-errno -fno-trapping-math -fopenmp-simd -Wno-psabi)
  if(CMAKE_CXX_COMPILER_ID MATCHES Clang)
    # A function gets the wide vector instructions only by being inlined: see vectors.hpp.
    target_compile_options(_core PRIVATE -mllvm -inline-threshold=50000 -Wno-pass-failed)
  endif()
endif()
install(TARGETS _core LIBRARY DESTINATION deblur/backend)
