#include "archive/read/prober.h"

#include "archive/format/identity.h"

namespace fosterfs::archive {
namespace {

// After an opening all parts are new, and there may be thousands.
constexpr size_t kNewPartsPerProbe = 32;

// Returns whether the part is sound. One that is not has noted its damage.
bool reopen(const Part& part) {
  part.forget();
  try {
    part.root();
    return true;
  } catch (const Error&) {
    if (!part.is_damaged()) throw;
    return false;
  }
}

const FileStatus* find_file(const std::vector<FileStatus>& files, const std::string& name) {
  const auto file = std::ranges::lower_bound(files, name, {}, &FileStatus::name);
  return file != files.end() && file->name == name ? &*file : nullptr;
}

}  // namespace

void Prober::probe(const Runs& runs) {
  const MutexLock lock(mutex_);
  // First, so that the files of a dead disk are not taken for deleted ones.
  probe_identity(storage_.store, storage_.volume);
  const std::vector<FileStatus> files = storage_.store.examine();
  std::erase_if(stamps_, [&](const auto& seen) { return find_file(files, seen.first) == nullptr; });

  size_t new_parts = 0;
  for (const RunPtr& run : runs) {
    for (const PartPtr& part : run->parts) {
      if (part->is_damaged()) continue;
      const FileStatus* const file = find_file(files, part->name().to_string());
      if (file == nullptr || file->size != part->name().size) {
        reopen(*part);
        continue;
      }
      const auto seen = stamps_.find(file->name);
      const bool is_due =
          seen == stamps_.end() ? ++new_parts <= kNewPartsPerProbe : seen->second != file->stamp;
      if (is_due && reopen(*part)) stamps_[file->name] = file->stamp;
    }
  }
}

}  // namespace fosterfs::archive
