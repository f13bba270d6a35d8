#include "archive/stores/snapshot.h"

#include "archive/format/part_name.h"
#include "src/base/error.h"

namespace fosterfs::archive {

Snapshot::Snapshot(std::shared_ptr<FileStore> source)
    : source_(std::move(source)),
      original_(*source_, Access::kReadOnly),
      volume_(read_identity(*source_).volume) {}

Snapshot::~Snapshot() {
  extended_.reset();
  try {
    if (!scratch_) return;
    for (const std::string& name : scratch_->list()) remove(name);
  } catch (const Error&) {
    return;  // They are another volume's files there, which are reported and do no harm.
  }
}

void Snapshot::extend(wal::BlockSource& log, std::shared_ptr<FileStore> scratch) {
  FOSTERFS_CHECK(!scratch_);
  scratch_ = std::move(scratch);
  const Superblock volume = original_.volume();
  Archive writer(*this, Access::kReadWrite);
  while (writer.archive_from(log, volume)) {
  }
  extended_ = std::make_unique<Archive>(*this, Access::kReadOnly);
}

bool Snapshot::is_added(const std::string& name) const {
  const std::optional<PartName> part = PartName::parse(name);
  return scratch_ && part && part->volume_tag == volume_tag(volume_) && part->end > original_end_;
}

std::vector<std::string> Snapshot::list() {
  std::vector<std::string> names = original_.files();
  if (!scratch_) return names;
  std::ranges::copy_if(scratch_->list(), std::back_inserter(names),
                       [&](const std::string& name) { return is_added(name); });
  std::ranges::sort(names);
  return names;
}

std::unique_ptr<StoredFile> Snapshot::open(const std::string& name) {
  return (is_added(name) ? scratch_ : source_)->open(name);
}

std::unique_ptr<FileDraft> Snapshot::create() {
  if (!scratch_) fail(EROFS, "{} is open read-only", path());
  return scratch_->create();
}

std::unique_ptr<FilePin> Snapshot::pin(const std::vector<std::string>& /*names*/) {
  return std::make_unique<FilePin>();  // the original holds them
}

void Snapshot::remove(const std::string& name) {
  if (is_added(name)) scratch_->remove(name);
}

}  // namespace fosterfs::archive
