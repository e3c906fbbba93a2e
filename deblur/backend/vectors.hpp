// Vectors of floats, and the choice of the widest that the processor has.
#pragma once

#include <cstring>
#include <memory>

#include "core.hpp"

template <int W>
struct Width {
  typedef float Vector __attribute__((vector_size(4 * W)));
  static constexpr int count = W;

  static Vector load(const float* from) {
    Vector vector;
    std::memcpy(&vector, from, sizeof vector);
    return vector;
  }
  static void store(const Vector& vector, float* to) { std::memcpy(to, &vector, sizeof vector); }
};

// Tests lower it, to reach each width.
inline int most_lanes = 16;

// `at_width(Width<W>(), body)` compiles `body`, and all that it calls, for vectors of that width.
template <class Body>
__attribute__((noinline, flatten)) void at_width(Width<4> width, Body body) { body(width); }

#if defined(__x86_64__) && !defined(__clang__)
#define FOR(level) __attribute__((target("arch=" level), noinline, flatten))
template <class Body>
FOR("x86-64-v3") void at_width(Width<8> width, Body body) { body(width); }
template <class Body>
FOR("x86-64-v4") void at_width(Width<16> width, Body body) { body(width); }
#endif

// The same for the widest kind of vector that the processor has, up to `most` lanes.
template <class Body>
void at_widest(Body body, [[maybe_unused]] Index most = 16) {
#ifdef FOR
  most = std::min<Index>(most, most_lanes);
  if (most >= 16 && __builtin_cpu_supports("x86-64-v4")) return at_width(Width<16>(), body);
  if (most >= 8 && __builtin_cpu_supports("x86-64-v3")) return at_width(Width<8>(), body);
#endif
  at_width(Width<4>(), body);
}

// Floats that start on a cache line, and hold anything at first.
class Scratch {
  struct alignas(64) Line {
    float values[16];
  };
  std::unique_ptr<Line[]> lines;

 public:
  explicit Scratch(Index count) : lines(new Line[count / 16 + 1]) {}
  float* data() const { return reinterpret_cast<float*>(lines.get()); }
};
