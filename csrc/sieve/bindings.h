#pragma once

#include <pybind11/pybind11.h>

namespace fastrare::sieve {

// `ops` has the number of each operation, by its name.
void bind(pybind11::module_& module, const pybind11::dict& ops);

}  // namespace fastrare::sieve
