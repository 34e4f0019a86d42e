// The Python face of the engine. Every long call releases the GIL.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <array>
#include <map>
#include <string>

#include "cpu/callback.h"
#include "cpu/sampling.h"
#include "cuda/launcher.h"
#include "sieve/bindings.h"
#include "tables.h"

namespace py = pybind11;
using namespace fastrare;
using namespace pybind11::literals;

namespace {

using Doubles = py::array_t<double, py::array::forcecast>;
using Samples = py::array_t<uint64_t, py::array::c_style | py::array::forcecast>;

py::dict op_numbers() {
  py::dict numbers;
#define FASTRARE_ENTRY(name) numbers[py::str(#name).attr("lower")()] = int32_t(Op::name);
  FASTRARE_OPS(FASTRARE_ENTRY)
  return numbers;
}

// A node is a tuple of its operation's name or table, then integers for operands and floats for constants.
Program compile(const py::dict& ops, const py::list& tuples, const std::vector<int32_t>& outputs, int together) {
  std::vector<Node> nodes(tuples.size());
  TableReader reader;
  for (size_t id = 0; id < nodes.size(); ++id) {
    const auto items = tuples[id].cast<py::tuple>();
    Node& node = nodes[id];
    node.op = PyUnicode_Check(items[0].ptr()) ? Op(ops[items[0]].cast<int32_t>()) : Op::TABLE;
    if (node.op == Op::TABLE) node.k[0] = reader.place_of(items[0]);
    // A constant and, if it is paired, a scale; then a coefficient and an operand for each term.
    if (node.op == Op::DOT || node.op == Op::PAIRED_DOT) {
      node.paired = node.op == Op::PAIRED_DOT, node.op = Op::DOT;
      const size_t first = 2 + node.paired;
      if (items.size() < first + 2 || (items.size() - first) % 2) throw py::value_error("a dot product needs whole terms");
      for (size_t i = 1; i < first; ++i) node.k[i - 1] = items[i].cast<double>();
      for (size_t i = first; i < items.size(); i += 2)
        node.terms.emplace_back(items[i + 1].cast<int32_t>(), items[i].cast<double>());
      continue;
    }
    int args = 0, constants = 0;
    for (size_t i = 1; i < items.size(); ++i) {
      const py::handle item = PyTuple_GET_ITEM(items.ptr(), py::ssize_t(i));
      const bool constant = PyFloat_Check(item.ptr()) || node.op == Op::INPUT;
      if (constant ? constants == kRows : args == 4) throw py::value_error("a node is too long");
      if (constant) node.k[constants++] = item.cast<double>();
      else node.arg[args++] = item.cast<int32_t>();
    }
  }
  Program program(nodes, outputs, together);
  program.tables = std::move(reader.tables);
  return program;
}

// Each instruction as (operation, to, operands, slot, constants).
py::list listing(const Program& program) {
#define FASTRARE_TEXT(name) #name,
  static const char* const names[] = {FASTRARE_OPS(FASTRARE_TEXT)};
  py::list rows;
  for (const Instruction& in : program.instructions)
    rows.append(py::make_tuple(py::str(names[int(in.op)]).attr("lower")(), in.to,
                               std::vector(in.arg, in.arg + 4), in.slot, std::vector(in.k, in.k + kRows)));
  return rows;
}

Strided<double> strided(Doubles& array) {
  return {array.mutable_data(), array.strides(0) / 8, array.strides(1) / 8};
}

// Each column is contiguous, which suits both the engine and NumPy code that reads x[:, i].
Doubles by_columns(py::ssize_t rows, py::ssize_t columns) {
  return Doubles({rows, columns}, {py::ssize_t(8), 8 * rows});
}

Doubles evaluate(const Backend& backend, const Program& program, const Doubles& points, bool single) {
  if (points.ndim() != 2 || points.shape(1) < program.inputs)
    throw py::value_error("points must be a matrix with a column for each input");
  if (!program.stretches.empty()) throw py::value_error("a compiled program can only screen");
  if (points.strides(0) % 8 || points.strides(1) % 8) throw py::value_error("points are not aligned");
  const py::ssize_t n = points.shape(0);
  Doubles outputs = by_columns(n, program.outputs);
  const Strided<const double> from{points.data(), points.strides(0) / 8, points.strides(1) / 8};
  const Strided<double> to = strided(outputs);
  {
    py::gil_scoped_release released;
    Workspace workspace(program);
    (single ? backend.evaluate32 : backend.evaluate64)(workspace.code, from, n, to);
  }
  return outputs;
}

// The addresses of a function and of its first argument.
template <class F, class T> std::pair<intptr_t, intptr_t> c_call(F* function, const T& first) {
  return {reinterpret_cast<intptr_t>(function), reinterpret_cast<intptr_t>(&first)};
}

}  // namespace

PYBIND11_MODULE(_native, m) {
  py::class_<Program>(m, "Program")
      .def(py::init([ops = op_numbers()](const py::list& nodes, const std::vector<int32_t>& outputs, int together) {
             return compile(ops, nodes, outputs, together);
           }),
           "nodes"_a, "outputs"_a, "together"_a = 1)
      .def(
          "replace",
          [](Program& program, size_t begin, size_t end, intptr_t function, intptr_t constants, const py::object&) {
            program.replace(begin, end, {reinterpret_cast<decltype(Stretch::run)>(function), reinterpret_cast<const float*>(constants)});
          },
          py::keep_alive<1, 6>())  // what owns the code and the constants
      .def_readonly("registers", &Program::registers)
      .def_readwrite("rough", &Program::rough)
      .def_property_readonly("tables", [](const Program& program) { return Doubles(program.tables.size(), program.tables.data()); })
      .def("listing", &listing)
      .def("__len__", [](const Program& program) { return program.instructions.size(); });

  py::class_<Tally>(m, "Tally")
      .def_readonly("hits", &Tally::hits)
      .def_readonly("rechecked", &Tally::rechecked)
      .def_readonly("failing", &Tally::failing)
      .def_readonly("close", &Tally::close)
      .def_property_readonly("tied", [](const Tally& tally) { return Samples(tally.tied.size(), tally.tied.data()); })
      .def_readonly("first_nan", &Tally::first_nan);

  py::class_<Backend>(m, "Backend")
      .def_readonly("name", &Backend::name)
      .def("evaluate", &evaluate, "program"_a, "points"_a, "single"_a = false)
      .def(
          "count",
          [](const Backend& backend, const Program& exact, const Program* screen, uint64_t key,
             uint32_t stream, uint64_t start, uint64_t stop, size_t keep) {
            return count(backend, exact, screen, {key, stream}, start, stop, keep);
          },
          "exact"_a, "screen"_a, "key"_a, "stream"_a, "start"_a, "stop"_a, "keep"_a,
          py::call_guard<py::gil_scoped_release>())
      .def("normals",
           [](const Backend& backend, uint64_t key, uint32_t stream, const Samples& samples, int dim) {
             Doubles points = by_columns(samples.size(), dim);
             const Strided<double> to = strided(points);
             {
               py::gil_scoped_release released;
               normals64(backend, {key, stream}, samples.data(), samples.size(), dim, to);
             }
             return points;
           },
           "key"_a, "stream"_a, "samples"_a, "dim"_a)
      .def("coarse_normals",
           [](const Backend& backend, uint64_t key, uint32_t stream, uint64_t start, py::ssize_t n,
              int dim, bool rough) {
             Doubles points = by_columns(n, dim);
             const Strided<double> to = strided(points);
             {
               py::gil_scoped_release released;
               normals32(backend, {key, stream, rough}, start, n, dim, to);
             }
             return points;
           },
           "key"_a, "stream"_a, "start"_a, "n"_a, "dim"_a, "rough"_a = false)
      .def("fill_normals",
           [](const Backend& backend, uint64_t key, uint64_t block, py::ssize_t n) {
             py::array_t<float> normals(n);
             float* const to = normals.mutable_data();
             {
               py::gil_scoped_release released;
               fill_normals(&backend, key, block, n, to);
             }
             return normals;
           })
      .def_property_readonly("fill_normals_call",
                             [](const Backend& backend) { return c_call(&fill_normals, backend); })
      .def_property_readonly("dense_call",
                             [](const Backend& backend) { return reinterpret_cast<intptr_t>(backend.dense); })
      .def("philox",
           [](const Backend& backend, std::array<uint32_t, 4> block, uint64_t key) {
             backend.philox({key, 0}, block.data());
             return block;
           },
           "block"_a, "key"_a)
      .def("box_muller", [](const Backend& backend, uint64_t radius, uint64_t angle) {
        std::array<double, 2> pair;
        backend.box_muller(radius, angle, pair.data());
        return pair;
      });

  py::class_<Callback>(m, "Callback")
      .def(py::init<const Backend&, const Program&>(), py::keep_alive<1, 3>())
      .def_property_readonly("call", [](const Callback& self) { return c_call(&Callback::evaluate, self); });

  py::register_exception<cuda::Error>(m, "CudaError");
  py::class_<cuda::Device, std::shared_ptr<cuda::Device>>(m, "CudaDevice")
      .def(py::init<const std::string&, int>())
      .def_readonly("name", &cuda::Device::name)
      .def_readonly("version", &cuda::Device::version)
      .def_readonly("architecture", &cuda::Device::architecture);
  py::class_<cuda::Launcher>(m, "CudaLauncher")
      .def(py::init<std::shared_ptr<cuda::Device>, const std::string&, const std::map<std::string, std::string>&,
                    const std::vector<std::string>&>())
      .def("sift",
           [](cuda::Launcher& launcher, uint64_t key, size_t size, std::vector<uint64_t> starts,
              std::vector<uint64_t> columns, std::vector<double> factors,
              const py::array_t<double, py::array::c_style | py::array::forcecast>& coordinates) {
             if (coordinates.ndim() != 2 || size_t(coordinates.shape(1)) + 1 != starts.size())
               throw py::value_error("coordinates must have a column for each axis");
             const cuda::Axes axes{size, std::move(starts), std::move(columns), std::move(factors)};
             Doubles verdicts(coordinates.shape(0));
             double* const to = verdicts.mutable_data();
             {
               py::gil_scoped_release released;
               launcher.sift(key, axes, coordinates.data(), size_t(coordinates.shape(0)), to);
             }
             return verdicts;
           })
      .def("evaluate",
           [](cuda::Launcher& launcher, cuda::Address points, cuda::Address outputs, size_t n, uintptr_t stream) {
             launcher.evaluate(points, outputs, n, reinterpret_cast<cuda::Handle>(stream));
           })
      .def("count", &cuda::Launcher::count, py::call_guard<py::gil_scoped_release>());
  m.def("device_headers", [] {
    return std::map<std::string, std::string>{
#include "device_headers.inc"  // written by setup.py
    };
  });

  m.attr("PACK_SCALE") = kPackScale;
  m.attr("TILE_BYTES") = kTileBytes;
  sieve::bind(m, op_numbers());

  m.def("backends", &available_backends, py::return_value_policy::reference);
}
