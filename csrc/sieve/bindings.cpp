// The Python face of the interval arithmetic and the paving.
#include "bindings.h"

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include "../tables.h"
#include "paving.h"

namespace py = pybind11;

namespace fastrare::sieve {
namespace {

using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;

Interval around(py::handle middle, py::handle radius) {
  return point(middle.cast<double>()) + Interval{-radius.cast<double>(), radius.cast<double>()};
}

// Rows are a graph's. A dot has a constant and its radius, then a factor, its radius and an operand for each term.
Step read_step(const py::dict& ops, const py::tuple& row, int32_t id, int axes, TableReader& reader) {
  Step step;
  step.op = PyUnicode_Check(row[0].ptr()) ? Op(ops[row[0]].cast<int32_t>()) : Op::TABLE;
  if (step.op == Op::TABLE) step.table = reader.place_of(row[0]);
  const auto operand = [&](size_t i) {
    const auto number = row[i].cast<int32_t>();
    if (number < 0 || number >= (step.op == Op::INPUT ? axes : id)) throw py::value_error("no such operand");
    return number;
  };
  if (step.op == Op::CONST) {
    step.constant = point(row[1].cast<double>());
  } else if (step.op == Op::DOT) {
    step.constant = around(row[1], row[2]);
    for (size_t i = 3; i < row.size(); i += 3) step.terms.push_back({around(row[i], row[i + 1]), operand(i + 2)});
  } else {
    if (row.size() > 4) throw py::value_error("a row is too long");
    for (size_t i = 1; i < row.size(); ++i) step.arg[i - 1] = operand(i);
  }
  return step;
}

// The low ends, the high ends and whether there may be a NaN, each as (boxes, outputs).
py::tuple bounds(const Enclosure& enclosure, const Doubles& boxes, bool by_slopes) {
  if (boxes.ndim() != 3 || boxes.shape(1) != enclosure.axes || boxes.shape(2) != 2)
    throw py::value_error("boxes must have the shape (n, axes, 2)");
  const py::ssize_t n = boxes.shape(0), outputs = py::ssize_t(enclosure.outputs.size());
  Doubles lows({n, outputs}), highs({n, outputs});
  py::array_t<bool> nans({n, outputs});
  double *const low = lows.mutable_data(), *const high = highs.mutable_data();
  bool* const nan = nans.mutable_data();
  const double* box = boxes.data();
  {
    py::gil_scoped_release released;
    Encloser encloser(enclosure);
    for (py::ssize_t place = 0; place < n * outputs; ++place) {
      const size_t output = size_t(place % outputs);
      if (place && !output) box += 2 * enclosure.axes;
      if (!output || by_slopes) encloser.evaluate(box);
      Interval found = encloser.output(output);
      if (by_slopes) found = narrowed(found, encloser.plane(box, output));
      low[place] = found.low, high[place] = found.high, nan[place] = found.nan;
    }
  }
  return py::make_tuple(lows, highs, nans);
}

// Bounds on the mass of each box, as (boxes, 2).
Doubles masses(const Doubles& boxes) {
  if (boxes.ndim() != 3 || boxes.shape(2) != 2) throw py::value_error("boxes must have the shape (n, axes, 2)");
  Doubles found({boxes.shape(0), py::ssize_t(2)});
  const double* ends = boxes.data();
  for (py::ssize_t box = 0; box < boxes.shape(0); ++box) {
    Interval mass{1, 1};
    for (py::ssize_t axis = 0; axis < boxes.shape(1); ++axis, ends += 2) mass = mass * mass_between(ends[0], ends[1]);
    found.mutable_at(box, 0) = mass.low, found.mutable_at(box, 1) = mass.high;
  }
  return found;
}

// For each uniform, the first cell whose cumulative probability exceeds it.
py::array_t<int64_t> pick_cells(const Doubles& cumulative, const Doubles& uniforms) {
  const py::ssize_t n = uniforms.size(), last = cumulative.size() - 1;
  if (last < 0) throw py::value_error("there is no cell");
  py::array_t<int64_t> picked(n);
  int64_t* const to = picked.mutable_data();
  const double *const sums = cumulative.data(), *const u = uniforms.data();
  {
    py::gil_scoped_release released;
    const auto from = [&](int64_t cell, double level) {
      while (cell < last && sums[cell] <= level) ++cell;
      return cell;
    };
    size_t parts = 1;
    while (int64_t(parts) <= 2 * last) parts *= 2;
    std::vector<int64_t> guide{from(0, 0)};  // where to start looking, for each equal part of [0, 1)
    while (guide.size() < parts) guide.push_back(from(guide.back(), double(guide.size()) / double(parts)));
    for (py::ssize_t i = 0; i < n; ++i) to[i] = from(guide[size_t(u[i] * double(parts)) & (parts - 1)], u[i]);
  }
  return picked;
}

// Views, which hold until the paving is refined again.
py::tuple views(const py::object& owner, bool sure) {
  const Paving& paving = owner.cast<const Paving&>();
  const Boxes& boxes = sure ? paving.sure() : paving.open();
  const py::ssize_t n = py::ssize_t(boxes.masses.size());
  return py::make_tuple(Doubles({n, py::ssize_t(paving.axes()), py::ssize_t(2)}, boxes.ends.data(), owner),
                        Doubles({n}, boxes.masses.data(), owner));
}

}  // namespace

void bind(py::module_& module, const py::dict& ops) {
  py::class_<Enclosure, std::shared_ptr<Enclosure>>(module, "Enclosure")
      .def(py::init([ops](const py::list& rows, const std::vector<int32_t>& outputs, int axes) {
        auto enclosure = std::make_shared<Enclosure>(Enclosure{{}, outputs, {}, axes});
        TableReader reader;
        for (const py::handle row : rows)
          enclosure->steps.push_back(
              read_step(ops, row.cast<py::tuple>(), int32_t(enclosure->steps.size()), axes, reader));
        enclosure->tables = std::move(reader.tables);
        for (const int32_t output : outputs)
          if (output < 0 || size_t(output) >= rows.size()) throw py::value_error("no such output");
        return enclosure;
      }))
      .def("bounds", &bounds, py::arg("boxes"), py::arg("by_slopes") = false);

  py::class_<Paving>(module, "Paving")
      .def(py::init([](std::shared_ptr<Enclosure> enclosure, double low, double high, double reach, bool measuring) {
        if (enclosure->outputs.empty() || enclosure->axes < 1) throw py::value_error("nothing to pave");
        return Paving(enclosure, {low, high}, reach, measuring);
      }))
      .def("refine", &Paving::refine, py::call_guard<py::gil_scoped_release>())
      .def("bounds", [](const Paving& paving) {
        const Interval found = paving.bounds();
        return std::pair(found.low, found.high);
      })
      .def("boxes", &views, py::arg("sure"))
      .def("__len__", &Paving::size);

  module.def("box_masses", &masses);
  module.def("pick_cells", &pick_cells);
}

}  // namespace fastrare::sieve
