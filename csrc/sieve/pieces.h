// The interval rule of a table.
#pragma once

#include "../shared/table.h"
#include "interval.h"

namespace fastrare::sieve {

class Piece {
 public:
  Piece(Table table, int index) : own_(table.piece(index)), factors_(table.factors()) {}

  Interval slopes(Interval x) const {
    const Interval t = scaled(x);
    Interval sum{0, 0};
    for (int i = 0; i + 1 < factors_; ++i) sum = sum * t + point(own_[2 + i]) * point(factors_ - 1 - i);
    return sum * point(own_[1]);
  }

  // Where it is monotonic its ends bound it. Else the mean value theorem does, in each half.
  Interval values(Interval x, int halvings = 3) const {
    if (x.unbounded() || x.is_point()) return plain(x);
    const Interval slope = slopes(x);
    if (slope.nan) return kAnything;
    if (slope.low >= 0 || slope.high <= 0) return hull(plain(point(x.low)), plain(point(x.high)));
    const double middle = 0.5 * x.low + 0.5 * x.high;
    if (halvings) return hull(values({x.low, middle}, halvings - 1), values({middle, x.high}, halvings - 1));
    return plain(point(middle)) + slope * (x - point(middle));
  }

 private:
  Interval scaled(Interval x) const { return (x - point(own_[0])) * point(own_[1]); }

  Interval plain(Interval x) const {
    const Interval t = scaled(x);
    Interval sum = point(own_[2]);
    for (int i = 1; i < factors_; ++i) sum = sum * t + point(own_[2 + i]);
    return sum;
  }

  const double* own_;
  int factors_;
};

inline Interval values_of(Table table, Interval x) {
  const int first = table.index_of(x.low), last = table.index_of(x.high);
  const auto part = [&](int index) {
    const Interval own{index == first ? x.low : table.starts()[index], index == last ? x.high : table.starts()[index + 1]};
    return Piece(table, index).values(own);
  };
  Interval found = part(first);
  for (int index = first + 1; index <= last && !(found.nan && found.unbounded()); ++index) found = hull(found, part(index));
  if (found.nan) return kAnything;
  return {found.low, found.high, x.nan};
}

}  // namespace fastrare::sieve
