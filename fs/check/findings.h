#pragma once

#include "fs/check/check.h"
#include "fs/posix/records.h"

namespace fosterfs::check {

// Fills in a report, keeping its lists within bounds.
class Findings {
 public:
  Findings(Store& store, const CheckOptions& options) : store_(store), options_(options) {}

  const CheckOptions& options() const { return options_; }
  CheckReport& report() { return report_; }

  // Every error that the check goes on from passes through here. A shortage is thrown. One that may
  // pass is noted: it is a problem, but damages no file. Returns whether the error is final.
  bool triage(const Error& error);

  void problem(const std::string& description);
  // These name the inode by its path.
  void problem(InodeId inode, std::string_view description);
  void damaged_file(InodeId inode, std::string_view cause);
  void lost_inode(InodeId directory, const posix::Entry& entry);

  void count_data_page();

 private:
  void damaged_path(std::string path, std::string_view cause);

  Store& store_;
  const CheckOptions& options_;
  CheckReport report_;
};

}  // namespace fosterfs::check
