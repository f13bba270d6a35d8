// The two copies with none of the members' lives: a test sets their state by hand.
#pragma once

#include <utility>

#include "restore/copies.h"
#include "tests/support/memory_device.h"

namespace fosterfs::testing {

class FakeArchive final : public restore::ArchiveCopy {
 public:
  Pointer get() const override { return archive; }
  Pointer require() const override {
    if (!archive) fail(ErrorKind::kMemberDead, EIO, "the volume has no archive");
    return archive;
  }
  bool is_whole() const override { return archive && whole; }

  Pointer archive;
  bool whole = true;
};

// A restore takes one step, of all pages.
class FakeData final : public restore::DataCopy, public restore::RestoreTarget {
 public:
  explicit FakeData(uint64_t pages) : pages_(pages) {}

  // The present device becomes the former one.
  void begin_restore(bool current) {
    former = std::exchange(device, std::make_shared<MemoryDevice>("new", pages_ * kPageSize));
    former_is_current = current;
    restoring = true;
  }

  uint64_t pages() const override { return pages_; }
  bool has_device() const override { return device != nullptr; }
  bool is_whole() const override { return device && !restoring; }
  ReadResult read(std::span<const ReadOp> ops) override {
    return read_from(is_whole() ? device.get() : nullptr, ops);
  }
  ReadResult read_former(std::span<const ReadOp> ops) override {
    return read_from(former.get(), ops);
  }
  std::vector<PageId> write(std::span<const restore::PageImage> images) override {
    device->write(restore::coalesce(images), Durability::kCached);
    return {};
  }
  void flush() override { device->flush(); }
  std::optional<Error> refusal() const override { return std::nullopt; }
  uint64_t room() override { return kUnlimitedRoom; }
  void discard(PageRange /*range*/) override {}
  void check_present() override {}
  void describe_restore(wal::Checkpoint& /*checkpoint*/) const override {}

  bool has_current_former() const override { return former_is_current; }
  std::optional<Step> begin_step() override {
    if (!restoring) return std::nullopt;
    FOSTERFS_CHECK(!std::exchange(in_step_, true));
    return Step{1, {{PageId(), pages_}}};
  }
  void write_step(const Step& /*step*/, std::span<const restore::PageImage> images) override {
    if (!images.empty()) write(images);
  }
  void end_step(const Step& /*step*/, bool filled) override {
    if (filled) flush();
    in_step_ = false;
    restoring = !filled;
  }

  std::shared_ptr<MemoryDevice> device = std::make_shared<MemoryDevice>("data", 64 * kMiB);
  std::shared_ptr<MemoryDevice> former;
  bool former_is_current = false;
  bool restoring = false;

 private:
  static ReadResult read_from(Device* source, std::span<const ReadOp> ops) {
    if (source == nullptr) return ReadResult::kAbsent;
    try {
      source->read(ops);
      return ReadResult::kRead;
    } catch (const Error& error) {
      if (error.is_shortage()) throw;
      return ReadResult::kUnreadable;
    }
  }

  const uint64_t pages_;
  bool in_step_ = false;
};

}  // namespace fosterfs::testing
