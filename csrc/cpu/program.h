// A graph, scheduled and given registers.
#pragma once

#include <utility>
#include <vector>

#include "backend.h"

namespace fastrare {

// Arguments refer to earlier nodes. For INPUT, k[0] is the input's number; for CONST, the value;
// for TABLE, where its table starts.
struct Node {
  Op op;
  int32_t arg[4] = {kNone, kNone, kNone, kNone};
  double k[kRows] = {};
  std::vector<std::pair<int32_t, double>> terms;  // of a DOT: each operand and its coefficient
  bool paired = false;                            // a DOT of packed operands, whose sum k[1] scales
};

struct Program {
  // Keeps what `outputs` and the WATCH nodes need, ordered so that few values are live at once.
  // Inputs are drawn `together` pairs at a time, which leaves longer stretches between the draws.
  Program(const std::vector<Node>& nodes, const std::vector<int32_t>& outputs, int together = 1);

  // Puts machine code in the place of instructions [begin, end). Later ones must be replaced first.
  void replace(size_t begin, size_t end, Stretch stretch);

  std::vector<Instruction> instructions;
  std::vector<Stretch> stretches;
  std::vector<double> tables;
  int32_t registers = 0, inputs = 0, outputs = 0;
  bool rough = false;  // a screen whose guards allow for rough normals
};

// Memory for one thread to run a program in.
class Workspace {
 public:
  explicit Workspace(const Program& program);
  Workspace(const Workspace&) = delete;
  Code code;

 private:
  struct alignas(64) Register {
    unsigned char bytes[kTileBytes];
    Register() {}  // left unset
  };
  std::vector<Register> registers_;
};

}  // namespace fastrare
