// Reads the tables that a graph's rows have for operations.
#pragma once

#include <pybind11/numpy.h>

#include <map>
#include <vector>

#include "shared/table.h"

namespace fastrare {

class TableReader {
 public:
  // Where it starts in `tables`. Each is copied once.
  int32_t place_of(pybind11::handle table) {
    const auto [found, is_new] = places_.try_emplace(table.ptr(), int32_t(tables.size()));
    if (is_new) {
      const auto packed = table.attr("packed").cast<pybind11::array_t<double, pybind11::array::c_style>>();
      const Table read{packed.data()};
      if (packed.size() < 6 || read.piece(read.pieces()) != packed.data() + packed.size())
        throw pybind11::value_error("a table is not whole");
      tables.insert(tables.end(), packed.data(), packed.data() + packed.size());
    }
    return found->second;
  }

  std::vector<double> tables;

 private:
  std::map<PyObject*, int32_t> places_;
};

}  // namespace fastrare
