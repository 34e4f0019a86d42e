// A function of one value that is a polynomial piece by piece. fastrare/graph/table.py packs it.
#pragma once

namespace fastrare {

// The number of pieces and of factors; where each piece starts; then for each piece an origin, a
// scale, and the factors of the powers of (x − origin) scale, the highest first.
struct Table {
  const double* data;

  int pieces() const { return int(data[0]); }
  int factors() const { return int(data[1]); }
  const double* starts() const { return data + 2; }  // the first is −∞
  const double* piece(int index) const { return starts() + pieces() + index * (factors() + 2); }

  int index_of(double x) const {
    int index = 0;
    for (int left = pieces(); left > 1; left -= left / 2) index += starts()[index + left / 2] <= x ? left / 2 : 0;
    return index;
  }

  double operator()(double x) const {
    const double* const own = piece(index_of(x));
    const double t = (x - own[0]) * own[1];
    double y = own[2];
    for (int i = 1; i < factors(); ++i) y = y * t + own[2 + i];
    return y;
  }
};

}  // namespace fastrare
