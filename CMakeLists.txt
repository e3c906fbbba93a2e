cmake_minimum_required(VERSION 3.18...4.1)
project(deblur LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

nanobind_add_module(_core NOMINSIZE
  deblur/backend/module.cpp
  deblur/backend/fourier.cpp
  deblur/backend/gradient.cpp
  deblur/backend/graph.cpp
  deblur/backend/haar.cpp
  deblur/backend/pointwise.cpp
  deblur/backend/project.cpp
  deblur/backend/toeplitz.cpp
  deblur/backend/winograd.cpp)
target_link_libraries(_core PRIVATE Threads::Threads)
if(NOT MSVC)
  # No -ffast-math: a value that is not finite must stay visible.
  target_compile_options(_core PRIVATE -O3 -fno-math-errno -fno-trapping-math -fopenmp-simd -Wno-psabi)
endif()
install(TARGETS _core LIBRARY DESTINATION deblur/backend)
