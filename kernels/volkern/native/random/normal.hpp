// Normal variates from random words.
#pragma once

#include "../math.hpp"

// Box-Muller's method, in two halves: the square of a radius, and a point of that radius on a half
// circle with a random sign.
INLINE float squared_radius(u32 word) {
  return -2 * log_of((float(int(word >> 1)) + .5f) * 0x1p-31f);
}

INLINE void on_circle(float square, u32 b, float& x, float& y) {
  const float radius = root(square);
  const float angle = (float(int(b) >> 8) + .5f) * 0x1p-23f, t = angle * angle;  // quarter turns
  const float sine = angle * polynomial(t, 1.57079637f, -0.645963788f, 0.0796899199f,
                                        -0.00467415061f, 0.000151675122f);
  const float cosine =
      polynomial(t, 0.99999994f, -1.23369825f, 0.253650695f, -0.0208105706f, 0.00085816253f);
  x = from_bits(to_bits(radius * cosine) ^ (b << 31)), y = radius * sine;
}

INLINE void normal_pair(u32 a, u32 b, float& x, float& y) { on_circle(squared_radius(a), b, x, y); }

// The normal quantile, which keeps the order of the words, as low-discrepancy points need. It is in
// two halves: Giles's change of variable (2010), and a polynomial in that.
INLINE float both_tails(u32 word) {
  return (float(int(word >> 31 ? ~word : word)) + .5f) * 0x1p-31f;
}

INLINE float quantile_variable(u32 word) {
  const float tails = both_tails(word);
  return -log_of(smaller(tails * (2 - tails), 1));
}

INLINE float normal_quantile(u32 word, float w) {
  const float centre =
      polynomial(w - 2.5f, 2.12331367f, 0.348802686f, -0.00590812974f, -0.00177304179f,
                 0.000309115101f, -6.20788023e-06f, -4.98119471e-06f, 4.851791e-07f, 3.95832e-08f);
  const float tail =
      polynomial(root(w) - 3.4f, 4.57467461f, 1.42360449f, 0.00562735321f, -0.00356365321f,
                 0.0020563479f, -0.00159458234f, 0.00100859068f, -0.000251472462f, -1.600775e-05f);
  return from_bits(to_bits((w < 5 ? centre : tail) * (1 - both_tails(word))) ^
                   (~word & 0x80000000u));
}

INLINE float normal_quantile(u32 word) { return normal_quantile(word, quantile_variable(word)); }

// P(Z > |z|), in two halves: it is t exp(exponent).
INLINE float tail_exponent(float z, float& t) {
  t = 3 / (3 + larger(z, -z));
  return polynomial(t - .6f, -1.27235878f, 1.44345868f, 0.173390716f, -0.40544346f, -0.106963359f,
                    0.286588967f, 0.0398180932f, -0.198794127f) -
         z * z / 2;
}

INLINE float far_tail(float z) {
  float t;
  const float exponent = tail_exponent(z, t);
  return t * exp_of(exponent);
}

// P(Z > z), from its far tail.
INLINE float upper_tail(float z, float far) { return z > 0 ? far : 1 - far; }

// log P(Z > z).
INLINE float log_upper_tail(float z) { return log_of(upper_tail(z, far_tail(z))); }

// The far tail of each lane's z, in 31 bits.
template <int Lanes>
INLINE void tail_words(const float* z, u32* words) {
  float t[Lanes], exponents[Lanes];
  EACH_LANE(i, Lanes) exponents[i] = tail_exponent(z[i], t[i]);
  EACH_LANE(i, Lanes)
    words[i] = u32(int(smaller(t[i] * exp_of(exponents[i]) * 0x1p32f, 0x1.fffffep30f)));
}
