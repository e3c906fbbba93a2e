// Vectors of floats, and the run-time choice of the widest that the processor has.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <memory>

using Index = std::ptrdiff_t;

// The FFTs and the networks' layers need the compiler's vector types. Without them NumPy does that work.
#if defined(__clang__) || __GNUC__ >= 12
#define HAS_VECTORS
#endif

// A vector of W floats.
template <int W>
struct Width {
  static constexpr int count = W;
#ifdef HAS_VECTORS
  typedef float Vector __attribute__((vector_size(4 * W)));

  static Vector load(const float* from) {
    Vector vector;
    std::memcpy(&vector, from, sizeof vector);
    return vector;
  }
  static void store(const Vector& vector, float* to) { std::memcpy(to, &vector, sizeof vector); }
#endif
};

// `at_width(Width<W>(), body)` compiles `body`, and all that it calls, for vectors of that width.
// Clang's `flatten` goes only one call deep, so CMakeLists.txt raises its limit on inlining.
template <class Body>
[[gnu::noinline, gnu::flatten]] void at_width(Width<4> width, Body body) { body(width); }

#if defined(__x86_64__) && defined(__GNUC__)
#define HAS_AVX
#define TARGET(features) [[gnu::noinline, gnu::flatten, gnu::target(features)]]
template <class Body>
TARGET("avx2,fma") void at_width(Width<8> width, Body body) { body(width); }
template <class Body>
TARGET("avx2,fma,avx512f,avx512vl,avx512dq") void at_width(Width<16> width, Body body) { body(width); }
#endif

// Tests lower it, to reach the narrower paths.
inline int lane_limit = 16;

// The number of floats in the widest vector that the loops may use.
inline int lanes() {
#ifdef HAS_AVX
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 4;
  const bool avx512 = __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq");
  return std::min(avx512 ? 16 : 8, lane_limit);
#else
  return 4;
#endif
}

// Calls body(Width<W>()) for the widest vectors that have at most `most` lanes.
template <class Body>
void at_widest(Body body, [[maybe_unused]] Index most = 16) {
#ifdef HAS_AVX
  most = std::min<Index>(most, lanes());
  if (most >= 16) return at_width(Width<16>(), body);
  if (most >= 8) return at_width(Width<8>(), body);
#endif
  at_width(Width<4>(), body);
}

// Uninitialised floats that start on a cache line.
class Scratch {
  struct alignas(64) Line {
    float values[16];
  };
  std::unique_ptr<Line[]> lines;

 public:
  explicit Scratch(Index count) : lines(new Line[count / 16 + 1]) {}
  float* data() const { return reinterpret_cast<float*>(lines.get()); }
};
