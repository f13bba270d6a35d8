#pragma once

#include "wal/log.h"

namespace fosterfs {

// The log, with its read errors taken as its failure and not the archive's.
class WatchedLog final : public wal::BlockSource {
 public:
  explicit WatchedLog(wal::Log& log) : log_(log) {}

  void scan(Lsn from, FunctionRef<bool(const wal::Block&)> visit) override {
    bool visiting = false;
    try {
      log_.scan(from, [&](const wal::Block& block) {
        visiting = true;
        const bool more = visit(block);
        visiting = false;
        return more;
      });
    } catch (const Error& error) {
      has_thrown_ = !visiting;
      if (has_thrown_) log_.fail(error);
      throw;
    }
  }

  bool has_thrown() const { return has_thrown_; }

 private:
  wal::Log& log_;
  bool has_thrown_ = false;
};

}  // namespace fosterfs
