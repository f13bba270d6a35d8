#pragma once

#include "tools/cli/parser.h"

namespace fosterfs {

// `fosterfs txn`. It holds the arguments that its commands are parsed into.
class TxnCommands {
 public:
  explicit TxnCommands(Program& program);

 private:
  Command add(const char* name, const char* summary, bool takes_view,
              int (TxnCommands::*action)() const);

  int run() const;
  int begin() const;
  int commit() const;
  int abort() const;
  int diff() const;
  int list() const;

  Program& program_;
  const Command txn_;
  std::string target_;
  std::vector<std::string> command_;
  uint64_t retries_ = 0;
  std::chrono::seconds idle_limit_;
  bool json_ = false;
};

}  // namespace fosterfs
