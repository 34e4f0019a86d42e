// The operations of a graph. fastrare/graph/ops.py says what each means, in lower case.
#pragma once

#include <stdint.h>

// clang-format off
#define FASTRARE_OPS(X)                                                                      \
  X(CONST) X(INPUT)                                                                          \
  X(ADD) X(SUB) X(MUL) X(DIV) X(POW) X(MIN) X(MAX) X(ATAN2) X(LT) X(LE) X(EQ)                \
  X(NEG) X(ABS) X(SQRT) X(CBRT) X(FLOOR) X(RINT) X(EXP) X(EXPM1) X(LOG) X(LOG1P)             \
  X(SIN) X(COS) X(ATAN) X(TANH) X(ASINH) X(EXPIT) X(ERF) X(ERFC) X(NDTR) X(LOG_NDTR)         \
  X(NDTRI) X(GAMMALN) X(DIGAMMA)                                                             \
  X(SELECT)      /* a > 0 ? b : c */                                                         \
  X(TABLE)       /* of a, by the table that starts at `slot` of the program's tables */      \
  X(LINEAR)      /* k0 + k1 a + k2 b + k3 c + k4 d, with one to four terms */                \
  X(SQUARE_ADD)  /* k0 + k1 (a + k2)^2 [+ k3 b] */                                           \
  X(SUM_SQUARED) /* k0 + k1 (a + k2 b)^2 [+ k3 c] */                                         \
  X(PRODUCT_ADD) /* k0 + k1 a b [+ k2 c] */                                                  \
  X(DOT)         /* k0 + any number of terms; a program has these as TERMs, then SUMs */     \
  X(POLYNOMIAL)  /* in a, by Horner's rule on from b; with no b, k0 is a's reach */          \
  X(PACK)        /* a and b, times kPackScale, as the two halves of a word */                \
  X(PAIRED_DOT)  /* k0 + k1 times a DOT of packed words and pairs of whole factors */        \
  X(TERM)        /* adds k[i] a to sum i, for each of kRows sums */                          \
  X(SUM)         /* k0 + sum `slot` of the TERMs before it */                                \
  X(WATCH)       /* puts the sample in doubt unless |a| > k0 */                              \
  X(COMPILED)    /* runs stretch `slot` of a screen, which is in machine code */             \
  X(OUTPUT)
// clang-format on

namespace fastrare {

constexpr float kPackScale = 2048;  // so that any normal fits 16 bits

#define FASTRARE_ENUM(name) name,
enum class Op : int32_t { FASTRARE_OPS(FASTRARE_ENUM) };
#undef FASTRARE_ENUM

}  // namespace fastrare
