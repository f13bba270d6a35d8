// The commands of the `fosterfs` program that work on an archive. Each returns the exit status.
#pragma once

#include "tools/commands/mkfs.h"

namespace fosterfs {

struct HistoryArguments {
  std::string target;  // a mount, a member or an archive
  bool json = false;

  std::string mark;  // empty to list the marks
  bool remove = false;

  std::string destination;  // of a backup

  std::string until;  // for a restore; empty for the end
  std::string from_log;
  MkfsArguments volume;  // the restored one; `archive set` uses its retention and its limit
};

using HistoryCommand = int (*)(const HistoryArguments& arguments, EventSink& events);

int run_mark(const HistoryArguments& arguments, EventSink& events);
int list_archive(const HistoryArguments& arguments, EventSink& events);
int verify_archive(const HistoryArguments& arguments, EventSink& events);
int compact_archive(const HistoryArguments& arguments, EventSink& events);
int pause_archive(const HistoryArguments& arguments, EventSink& events);
int resume_archive(const HistoryArguments& arguments, EventSink& events);
int set_archive(const HistoryArguments& arguments, EventSink& events);
int run_backup(const HistoryArguments& arguments, EventSink& events);
int run_restore(const HistoryArguments& arguments, EventSink& events);
// The same, but it fails if the volume that was named holds changes that the result lacks.
int run_checked_restore(const HistoryArguments& arguments, EventSink& events);

}  // namespace fosterfs
