#include "archive/write/marks.h"

#include <array>

#include "src/base/checksum.h"
#include "src/base/encoding.h"

namespace fosterfs::archive {
namespace {

constexpr std::string_view kMagic = "FOSTRMRK";
constexpr uint64_t kMaxFileSize = 2 * kMiB;

struct Copy {
  uint64_t sequence = 0;
  std::vector<Point> marks;
};

Bytes encode(const Copy& copy, const VolumeId& volume) {
  Bytes bytes(sizeof(uint64_t));
  Encoder(bytes).raw(as_bytes(kMagic)).u64(copy.sequence);
  for (const Point& mark : copy.marks) encode_point(mark, bytes);
  store_le(bytes.data(), checksum(ByteView(bytes).subspan(sizeof(uint64_t)), volume.seed()));
  return bytes;
}

Copy read_copy(Storage& storage, const char* name) {
  const auto file = storage.store.open(name);
  Bytes bytes(std::min(file->size(), kMaxFileSize));
  file->read(0, bytes);
  try {
    Decoder in(bytes, "list of marks");
    const uint64_t stored = in.u64();
    in.require(stored == checksum(in.rest(), storage.volume.seed()));
    in.require(as_text(in.raw(kMagic.size())) == kMagic);
    Copy copy{in.u64(), decode_points(in.rest(), {.begin = wal::kFirstLsn, .end = Lsn::max()})};
    in.require(std::ranges::is_sorted(copy.marks, {}, &Point::lsn) &&
               std::ranges::count(copy.marks, "", &Point::mark) == 0);
    return copy;
  } catch (const Error& error) {
    fail(kDamaged, "cannot use {}/{}: {}", storage.store.path(), name, error.what());
  }
}

}  // namespace

void Marks::load() {
  if (loaded_) return;
  std::vector<Copy> copies;
  std::optional<Error> failure;
  for (const char* name : kMarksFiles) {
    try {
      copies.push_back(read_copy(storage_, name));
    } catch (const Error& error) {
      if (error.is_shortage()) throw;
      if (error.code() != ENOENT) failure = error;
    }
  }
  if (copies.empty() && failure) {
    fail(failure->code(), "{}; to give up the marks, delete {} and {}", failure->what(),
         kMarksFiles[0], kMarksFiles[1]);
  }
  if (!copies.empty()) {
    unsettled_ = copies.size() == 1 || copies[0].sequence != copies[1].sequence;
    Copy& newest = *std::ranges::max_element(copies, {}, &Copy::sequence);
    sequence_ = newest.sequence;
    marks_ = std::move(newest.marks);
  }
  loaded_ = true;
}

void Marks::save(std::vector<Point> marks) {
  unsettled_ = true;
  const Bytes bytes = encode({++sequence_, marks}, storage_.volume);
  for (const char* name : kMarksFiles) {
    const auto draft = storage_.store.create();
    draft->append(bytes);
    draft->publish(name);
  }
  marks_ = std::move(marks);
  unsettled_ = false;
}

std::vector<Point> Marks::list() {
  const MutexLock lock(mutex_);
  load();
  return marks_;
}

std::vector<Point> Marks::settled() {
  const MutexLock lock(mutex_);
  load();
  if (unsettled_) save(marks_);
  return marks_;
}

Point Marks::add(const std::string& name, WallTime now, const Catalog& catalog) {
  if (name.empty() || name.size() > kMaxMarkSize) {
    fail(EINVAL, "a mark's name needs from 1 to {} bytes, not {}", kMaxMarkSize, name.size());
  }
  const MutexLock lock(mutex_);
  load();
  if (std::ranges::count(marks_, name, &Point::mark) > 0) {
    fail(EEXIST, "there is already a mark named '{}'", name);
  }
  if (marks_.size() >= kMaxMarks) fail(EMLINK, "there are {} marks; delete one first", kMaxMarks);
  // Under the lock, or a fold that is planned meanwhile could pass this point unawares.
  Point mark{catalog.end(), now, name};
  if (mark.lsn == wal::kFirstLsn) fail(ENODATA, "{} is empty", storage_.store.path());
  std::vector<Point> marks = marks_;
  marks.insert(std::ranges::upper_bound(marks, mark.lsn, {}, &Point::lsn), mark);
  save(std::move(marks));
  return mark;
}

void Marks::remove(const std::string& name) {
  const MutexLock lock(mutex_);
  load();
  std::vector<Point> marks = marks_;
  if (std::erase_if(marks, [&](const Point& mark) { return mark.mark == name; }) == 0) {
    fail(ENOENT, "there is no mark named '{}'", name);
  }
  save(std::move(marks));
}

void Marks::keep_only(Lsn first, Lsn last) {
  const MutexLock lock(mutex_);
  load();
  std::vector<Point> marks = marks_;
  std::erase_if(marks, [&](const Point& mark) { return mark.lsn < first || mark.lsn > last; });
  if (unsettled_ || marks != marks_) save(std::move(marks));
}

void Marks::assign(std::vector<Point> marks) {
  const MutexLock lock(mutex_);
  load();
  if (unsettled_ || marks != marks_) save(std::move(marks));
}

std::vector<std::string> Marks::check() {
  const MutexLock lock(mutex_);
  std::vector<std::string> damage;
  for (const char* name : kMarksFiles) {
    try {
      read_copy(storage_, name);
    } catch (const Error& error) {
      if (error.is_shortage()) throw;
      if (error.code() == ENOENT) continue;
      damage.emplace_back(error.what());
      unsettled_ = true;
    }
  }
  return damage;
}

}  // namespace fosterfs::archive
