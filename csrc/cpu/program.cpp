#include "program.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <map>
#include <stdexcept>
#include <unordered_map>

namespace fastrare {
namespace {

bool is_binary(Op op) { return op >= Op::ADD && op <= Op::EQ; }

template <class F> void for_operands(const Node& node, F f) {
  for (const int32_t arg : node.arg)
    if (arg != kNone) f(arg);
  for (const auto& term : node.terms) f(term.first);
}

// Dot products that share most of their operands, and none of which needs another.
struct Block {
  std::vector<int32_t> rows;
  bool paired = false;
  std::map<int32_t, std::array<double, kRows>> coefficients;  // by operand

  bool has_room_for(const Node& dot) const {
    size_t shared = 0;
    for (const auto& [operand, _] : dot.terms) {
      if (operand >= rows.front()) return false;
      shared += coefficients.count(operand);
    }
    return rows.size() < kRows && dot.paired == paired && 2 * shared >= dot.terms.size();
  }

  void add(int32_t id, const Node& dot) {
    for (const auto& [operand, coefficient] : dot.terms) coefficients[operand][rows.size()] += coefficient;
    rows.push_back(id), paired = dot.paired;
  }
};

// Depth first, the tallest operand first; but a node that frees a register runs as soon as it can,
// or a running maximum would keep every step of a time loop alive. Each value is followed at once by
// the WATCH and OUTPUT instructions that read it. Operands are still node numbers.
class Scheduler {
 public:
  Scheduler(const std::vector<Node>& nodes, const std::vector<int32_t>& outputs)
      : nodes_(nodes), height_(nodes.size()), waiting_(nodes.size()), users_(nodes.size()),
        done_(nodes.size()), values_(int32_t(nodes.size())) {
    std::vector<int32_t> roots = outputs;
    for (size_t i = 0; i < outputs.size(); ++i) {
      if (outputs[i] < 0 || outputs[i] >= values_) throw std::invalid_argument("no such output");
      readers_.insert({outputs[i], {Op::OUTPUT, kNone, {outputs[i], kNone, kNone, kNone}, int32_t(i), {}}});
    }
    for (int32_t id = 0; id < values_; ++id) {
      const Node& node = nodes[id];
      for_operands(node, [&](int32_t arg) {
        if (arg < 0 || arg >= id) throw std::invalid_argument("nodes are out of order");
        height_[id] = std::max(height_[id], height_[arg] + 1);
      });
      if (node.op == Op::WATCH) {
        readers_.insert({node.arg[0], {Op::WATCH, kNone, {node.arg[0], kNone, kNone, kNone}, 0, {node.k[0]}}});
        roots.push_back(node.arg[0]);
      }
      if (node.op == Op::INPUT) input_nodes_[int32_t(node.k[0])] = id;
    }
    needed_.resize(nodes.size());
    for (const int32_t root : roots) needed_[root] = true;
    for (int32_t id = values_ - 1; id >= 0; --id) {
      if (!needed_[id]) continue;
      for_operands(nodes[id], [&](int32_t arg) {
        needed_[arg] = true;
        if (!is_const(arg)) users_[arg].push_back(id), ++waiting_[arg];
      });
    }
    for (int32_t id = 0; id < values_; ++id) {
      if (!needed_[id] || nodes[id].op != Op::DOT) continue;
      if (blocks_.empty() || !blocks_.back().has_room_for(nodes[id])) blocks_.emplace_back();
      blocks_.back().add(id, nodes[id]);
      block_of_[id] = blocks_.size() - 1;
    }
    for (const int32_t root : roots) visit(root);
  }

  std::vector<Instruction> order;
  int32_t inputs = 0;
  int32_t values() const { return values_; }

 private:
  bool is_const(int32_t id) const { return id != kNone && nodes_[id].op == Op::CONST; }

  void visit(int32_t root) {
    std::vector<int32_t> stack{root};
    while (!stack.empty()) {
      const int32_t id = stack.back();
      int32_t next = kNone;
      const auto consider = [&](int32_t arg) {
        if (!done_[arg] && (next == kNone || height_[arg] > height_[next])) next = arg;
      };
      if (nodes_[id].op == Op::DOT) {
        for (const auto& [operand, _] : blocks_[block_of_[id]].coefficients) consider(operand);
      } else {
        for (const int32_t arg : nodes_[id].arg)
          if (arg != kNone && !is_const(arg)) consider(arg);
      }
      if (next != kNone) {
        stack.push_back(next);
        continue;
      }
      stack.pop_back();
      if (done_[id]) continue;
      if (nodes_[id].op == Op::INPUT) emit_pair(int32_t(nodes_[id].k[0]) / 2);
      else if (nodes_[id].op == Op::DOT) emit_block(blocks_[block_of_[id]]);
      else emit(id);
      while (!candidates_.empty()) {
        const int32_t candidate = candidates_.back();
        candidates_.pop_back();
        if (frees_a_register(candidate)) emit(candidate);
      }
    }
  }

  bool frees_a_register(int32_t id) const {
    const Node& node = nodes_[id];
    if (done_[id] || node.op == Op::DOT) return false;
    bool frees = false;
    for (const int32_t arg : node.arg) {
      if (arg == kNone || is_const(arg)) continue;
      if (!done_[arg]) return false;
      frees |= waiting_[arg] == std::count(node.arg, node.arg + 4, arg);
    }
    return frees;
  }

  void emit_pair(int32_t pair) {
    int32_t ids[2];
    for (int32_t half = 0; half < 2; ++half) {
      const auto found = input_nodes_.find(2 * pair + half);
      ids[half] = found != input_nodes_.end() && needed_[found->second] ? found->second : kNone;
      if (ids[half] != kNone) inputs = std::max(inputs, 2 * pair + half + 1);
    }
    order.push_back({Op::INPUT, ids[0], {ids[1], kNone, kNone, kNone}, pair, {}});
    for (const int32_t id : ids)
      if (id != kNone) finish(id);
  }

  void emit_block(const Block& block) {
    for (const auto& [operand, k] : block.coefficients) {
      order.push_back({Op::TERM, kNone, {operand, kNone, kNone, kNone}, block.paired, {}});
      std::copy(k.begin(), k.end(), order.back().k);
    }
    int32_t slot = 0;
    for (const int32_t id : block.rows)
      order.push_back({Op::SUM, id, {kNone, kNone, kNone, kNone}, slot++, {nodes_[id].k[0], nodes_[id].k[1]}});
    for (const int32_t id : block.rows) finish(id);
  }

  void emit(int32_t id) {
    const Node& node = nodes_[id];
    Instruction in{node.op, id, {}, node.op == Op::TABLE ? int32_t(node.k[0]) : 0, {}};
    std::copy_n(node.arg, 4, in.arg);
    std::copy_n(node.k, kRows, in.k);
    bool may_inline = is_binary(node.op);
    for (int32_t& arg : in.arg) {
      if (!is_const(arg)) continue;
      const double value = nodes_[arg].k[0];
      if (may_inline) {
        in.k[0] = value, arg = kNone, may_inline = false;
      } else {
        // Filled afresh for each use, so that constants never pile up in registers.
        arg = values_++;
        order.push_back({Op::CONST, arg, {kNone, kNone, kNone, kNone}, 0, {value}});
      }
    }
    order.push_back(in);
    finish(id);
  }

  void finish(int32_t id) {
    done_[id] = true;
    const auto reconsider = [&](int32_t value) {
      candidates_.insert(candidates_.end(), users_[value].begin(), users_[value].end());
    };
    for_operands(nodes_[id], [&](int32_t arg) {
      if (!is_const(arg) && --waiting_[arg] <= 2) reconsider(arg);  // a square reads its operand twice
    });
    reconsider(id);
    const auto [first, last] = readers_.equal_range(id);
    for (auto reader = first; reader != last; ++reader) order.push_back(reader->second);
  }

  const std::vector<Node>& nodes_;
  std::vector<int32_t> height_, waiting_, candidates_;  // `waiting_` counts the reads still to come
  std::vector<std::vector<int32_t>> users_;
  std::vector<bool> done_, needed_;
  std::unordered_multimap<int32_t, Instruction> readers_;
  std::unordered_map<int32_t, int32_t> input_nodes_;
  std::vector<Block> blocks_;
  std::unordered_map<int32_t, size_t> block_of_;
  int32_t values_;
};

void gather_inputs(std::vector<Instruction>& order, int together) {
  auto last = order.begin();  // the place after the latest INPUT
  int seen = 0;
  for (auto in = order.begin(); in != order.end(); ++in) {
    if (in->op != Op::INPUT) continue;
    if (seen++ % together == 0) last = in;
    std::rotate(last++, in, in + 1);
  }
}

}  // namespace

Program::Program(const std::vector<Node>& nodes, const std::vector<int32_t>& output_nodes, int together) {
  if (together < 1) throw std::invalid_argument("inputs are drawn at least a pair at a time");
  Scheduler scheduler(nodes, output_nodes);
  instructions = std::move(scheduler.order);
  gather_inputs(instructions, together);
  inputs = scheduler.inputs;
  outputs = int32_t(output_nodes.size());

  std::vector<int32_t> uses(scheduler.values()), home(scheduler.values()), spare;
  for (const Instruction& in : instructions)
    for (const int32_t arg : in.arg)
      if (in.op != Op::INPUT && arg != kNone) ++uses[arg];
  const auto allocate = [&](int32_t& value) {
    if (value == kNone) return;
    if (spare.empty()) spare.push_back(registers++);
    value = home[value] = spare.back();
    spare.pop_back();
  };
  for (Instruction& in : instructions) {
    if (in.op == Op::INPUT) {
      allocate(in.arg[0]);
    } else {
      // Every operation works lane by lane, so its result may overwrite a dying operand.
      for (int32_t& arg : in.arg) {
        if (arg == kNone) continue;
        if (--uses[arg] == 0) spare.push_back(home[arg]);
        arg = home[arg];
      }
    }
    allocate(in.to);
    std::copy_n(in.k, kRows, in.single);
    for (int row = 0; row < kRows && in.op == Op::TERM && in.slot; ++row) {
      const auto factors = int32_t(in.k[row]);
      std::memcpy(in.single + row, &factors, sizeof factors);
    }
  }
}

void Program::replace(size_t begin, size_t end, Stretch stretch) {
  if (begin >= end || end > instructions.size()) throw std::invalid_argument("no such instructions");
  instructions[begin] = {Op::COMPILED, kNone, {kNone, kNone, kNone, kNone}, int32_t(stretches.size()), {}};
  instructions.erase(instructions.begin() + ptrdiff_t(begin) + 1, instructions.begin() + ptrdiff_t(end));
  stretches.push_back(stretch);
}

Workspace::Workspace(const Program& program) : registers_(program.registers) {
  const Instruction* const first = program.instructions.data();
  code = {first, first + program.instructions.size(), program.stretches.data(), program.tables.data(),
          registers_.data()};
}

}  // namespace fastrare
