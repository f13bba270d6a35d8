#include "fs/check/findings.h"

#include "fs/posix/paths.h"
#include "src/base/error.h"

namespace fosterfs::check {
namespace {

constexpr uint64_t kPagesPerProgress = 4096;

}  // namespace

bool Findings::triage(const Error& error) {
  if (error.is_shortage()) throw Error(error);
  if (error.kind() != ErrorKind::kPassing) return true;
  if (!report_.unanswered) report_.unanswered = error;
  return false;
}

void Findings::problem(const std::string& description) {
  ++report_.problem_count;
  if (report_.problems.size() < options_.max_listed) report_.problems.push_back(description);
}

void Findings::problem(InodeId inode, std::string_view description) {
  ++report_.problem_count;
  if (report_.problems.size() >= options_.max_listed) return;
  report_.problems.push_back(fmt::format("{}: {}", posix::path_of(store_, inode), description));
}

void Findings::damaged_file(InodeId inode, std::string_view cause) {
  damaged_path(posix::path_of(store_, inode), cause);
}

void Findings::lost_inode(InodeId directory, const posix::Entry& entry) {
  damaged_path(posix::path_of(store_, entry.inode, {{entry.inode, {directory, entry.cookie}}}),
               "its inode record is lost");
}

void Findings::damaged_path(std::string path, std::string_view cause) {
  problem(fmt::format("{}: {}", path, cause));
  if (report_.damaged_files.size() < options_.max_listed) {
    report_.damaged_files.push_back(std::move(path));
  }
}

void Findings::count_data_page() {
  if (++report_.data_pages % kPagesPerProgress != 0 || !options_.progress) return;
  const SpaceUsage usage = store_.usage();
  options_.progress(report_.data_pages, usage.total_pages - usage.free_pages);
}

}  // namespace fosterfs::check
