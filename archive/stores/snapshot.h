#pragma once

#include "archive/archive.h"

namespace fosterfs::archive {

// The files of an archive as they were at one moment, whatever its writer does later. An Archive
// that is opened on it has the same history as archive().
class Snapshot final : public FileStore {
 public:
  explicit Snapshot(std::shared_ptr<FileStore> source);
  // Deletes what extend() wrote.
  ~Snapshot() override;

  const Archive& archive() const { return extended_ ? *extended_ : original_; }
  std::vector<Point> marks() const { return original_.marks(); }

  // Adds the log that follows the archive's end, at most once. The new runs go to `scratch`, and
  // the source stays as it is.
  void extend(wal::BlockSource& log, std::shared_ptr<FileStore> scratch);

  const std::string& path() const override { return source_->path(); }
  std::vector<std::string> list() override;
  std::unique_ptr<StoredFile> open(const std::string& name) override;
  std::unique_ptr<FileDraft> create() override;
  uint64_t available() override { return 0; }
  std::unique_ptr<FilePin> pin(const std::vector<std::string>& names) override;
  void remove(const std::string& name) override;
  void recover() override {}

 private:
  bool is_added(const std::string& name) const;

  const std::shared_ptr<FileStore> source_;
  const Archive original_;
  const Lsn original_end_ = original_.end();
  const VolumeId volume_;
  std::shared_ptr<FileStore> scratch_;
  std::unique_ptr<Archive> extended_;
};

}  // namespace fosterfs::archive
