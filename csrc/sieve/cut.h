// The normal mass of the part of a box that lies on one side of a plane.
#pragma once

#include "enclosure.h"

namespace fastrare::sieve {

constexpr int kMostCutAxes = 6;        // the sum below has a term for each corner
constexpr double kLeastShare = 1e-3;   // of the largest, under which an axis would make them cancel

// How far the plane moves along an axis, from one side of the box to the other.
inline double rise_along(const Plane& plane, const double* box, int axis) {
  return std::fabs(plane.slopes[axis]) * (box[2 * axis + 1] - box[2 * axis]);
}

// A lower bound on the mass where sign · slopes · (z − centre) ≤ level. `masses` has each axis's own.
//
// In the unit cube that part is a signed sum of simplices, one at each corner, which gives its
// volume and its centroid. The logarithm of the density is a plane less a square, and the
// exponential of the plane lies above its tangent at the centroid.
inline double mass_under(const Plane& plane, double sign, double level, const double* box, int axes,
                         const Interval* masses) {
  double steepest = 0;
  for (int axis = 0; axis < axes; ++axis) steepest = std::max(steepest, rise_along(plane, box, axis));
  double rises[kMostCutAxes], tilts[kMostCutAxes];
  Interval room = point(level), factor{1, 1}, log_density{0, 0};
  int n = 0;
  for (int axis = 0; axis < axes; ++axis) {
    const double slope = sign * plane.slopes[axis], rise = rise_along(plane, box, axis);
    const Interval centre = point(centre_of(box, axis));
    const Interval width = point(box[2 * axis + 1]) - point(box[2 * axis]);
    const Interval offsets = Interval{box[2 * axis], box[2 * axis + 1]} - centre;
    if (rise <= kLeastShare * steepest || n == kMostCutAxes) {
      room = room - point(slope) * offsets, factor = factor * masses[axis];
      continue;
    }
    // From the end of the axis at which the plane is lowest.
    const Interval start = point(box[2 * axis + (slope < 0)]) - centre;
    room = room - point(slope) * start - point(rise) * Interval{0, 4 * kUlp};
    factor = factor * width;
    log_density = log_density - near(kLogRootTau) - (square(centre) + square(offsets)) * point(0.5) - centre * start;
    rises[n] = rise, tilts[n++] = (slope < 0 ? centre.low : -centre.low) * width.low;
  }
  if (room.low <= 0 || !n) return room.low >= 0 && !n ? factor.low : 0;

  double scale = 1, total = 0, lean = 0, tilt_sizes = 0, lean_sizes = 0;
  for (int j = 0; j < n; ++j) {
    rises[j] /= steepest;
    scale /= (j + 1) * rises[j], total += rises[j];
    lean += tilts[j] / rises[j], tilt_sizes += std::fabs(tilts[j]), lean_sizes += std::fabs(tilts[j]) / rises[j];
  }
  const double height = std::min(below(room.low / steepest, 8 * kUlp), total);
  double volume = 0, moment = 0;
  for (unsigned corner = 0; corner < 1u << n; ++corner) {
    double left = height, tilt = 0, simplex = scale;
    for (int j = 0; j < n; ++j)
      if (corner >> j & 1) left -= rises[j], tilt += tilts[j], simplex = -simplex;
    if (left <= 0) continue;
    for (int j = 0; j < n; ++j) simplex *= left;
    volume += simplex, moment += simplex * (tilt + left * lean / (n + 1));
  }
  // No term is larger than the first, and each has a few roundings for each axis.
  const double volume_error = (1 << n) * (4 * n * n + 64) * kUlp * scale * std::pow(height, n);
  const double moment_error = volume_error * (tilt_sizes + height * lean_sizes);
  if (!(volume > volume_error)) return 0;
  const Interval touch = point(moment / volume);
  const Interval volumes = point(volume) + Interval{-volume_error, volume_error};
  const Interval moments = point(moment) + Interval{-moment_error, moment_error};
  const Interval under_tangent = volumes * (Interval{1, 1} - touch) + moments;
  return std::max((factor * exp(log_density + touch) * under_tangent).low, 0.0);
}

}  // namespace fastrare::sieve
