#include "archive/read/part.h"

#include "archive/format/identity.h"

namespace fosterfs::archive {
namespace {

// What a cache spends on an entry, beside the value's own arrays.
constexpr size_t kEntryOverhead = 160;
constexpr size_t kMaxFailingPlaces = 64;

template <typename Value, typename Load>
std::shared_ptr<const Value> cached(LruCache<Value>& cache, CacheKey key, const Load& load) {
  std::shared_ptr<const Value> value = cache.find(key);
  if (!value) {
    value = load();
    cache.insert(key, value, value->footprint() + kEntryOverhead);
  }
  return value;
}

std::string describe_gap(const std::string& path, const PartName& range) {
  const bool whole = !range.first && range.limit == PageId::max();
  return fmt::format("{} has no file for LSNs {} to {}{}", path, range.begin, range.end,
                     whole ? "" : fmt::format(" of pages {} to {}", range.first, range.limit));
}

}  // namespace

Storage::Storage(FileStore& file_store, const VolumeId& id, const Tuning& bounds)
    : store(file_store),
      volume(id),
      tuning(bounds),
      files(bounds.open_files),
      roots(bounds.index_cache_bytes / 4),
      leaves(bounds.index_cache_bytes / 4 * 3),
      blocks(bounds.block_cache_bytes),
      part_bytes(bounds.part_bytes) {
  FOSTERFS_CHECK(bounds.block_bytes <= Tuning().block_bytes);
  FOSTERFS_CHECK(bounds.leaf_blocks <= Tuning().leaf_blocks);
}

Part::Part(Storage& storage, const PartName& name)
    : storage_(storage),
      name_(name),
      seed_(part_seed(storage.volume, name)),
      serial_(++storage.parts_made),
      lowest_(name.first),
      limit_(name.limit) {}

Part::Part(Storage& storage, const PartName& range, Missing /*unused*/)
    : storage_(storage),
      name_(range),
      seed_(0),
      serial_(++storage.parts_made),
      missing_(true),
      lowest_(range.first),
      limit_(range.limit),
      damaged_(true),
      damage_(describe_gap(storage.store.path(), range)) {}

Part::Part(Storage& storage, const PartName& name, std::shared_ptr<const Remains> remains)
    : storage_(storage),
      name_(name),
      seed_(part_seed(storage.volume, name)),
      serial_(++storage.parts_made),
      remains_(std::move(remains)),
      lowest_(name.first),
      limit_(name.limit) {}

// An open descriptor would keep a deleted file's space.
Part::~Part() { forget(); }

void Part::forget() const {
  storage_.files.erase({serial_, 0});
  storage_.roots.erase({serial_, 0});
}

std::string Part::damage() const {
  const MutexLock lock(mutex_);
  return damage_;
}

std::string Part::note_damage(const std::string& cause) const {
  std::string message =
      fmt::format("cannot use {}/{}: {}", storage_.store.path(), name_.to_string(), cause);
  const MutexLock lock(mutex_);
  if (!damaged_.exchange(true)) damage_ = message;
  return message;
}

void Part::reject(int code, const std::string& cause) const {
  throw Error(code, note_damage(cause));
}

std::shared_ptr<const StoredFile> Part::file() const {
  if (missing_) throw Error(kDamaged, damage());
  std::shared_ptr<const StoredFile> file = storage_.files.find({serial_, 0});
  if (file) return file;
  try {
    file = storage_.store.open(name_.to_string());
  } catch (const Error& error) {
    if (error.code() == ENOENT) reject(kDamaged, "it has been deleted");
    throw;
  }
  if (!remains_ && (file->size() != name_.size || name_.size < kTrailerSize)) {
    reject(kDamaged, fmt::format("its size of {} bytes is wrong", file->size()));
  }
  storage_.files.insert({serial_, 0}, file, 1);
  return file;
}

void Part::read(uint64_t offset, MutableBytes into) const {
  const auto stored = file();
  for (unsigned attempt = 1;; ++attempt) {
    try {
      stored->read(offset, into);
      break;
    } catch (const Error& error) {
      const bool may_pass = error.kind() == ErrorKind::kPassing;
      if (error.is_damage() || (may_pass && is_bad_sector(offset))) reject(kDamaged, error.what());
      if (!storage_.insists || !may_pass || attempt == kReadAttempts) throw;
    }
  }
  const MutexLock lock(mutex_);
  failures_.erase(offset);
}

// Once a file has one bad sector, the others are not given as many attempts.
bool Part::is_bad_sector(uint64_t offset) const {
  if (!store_answers(storage_.store)) return false;
  const MutexLock lock(mutex_);
  if (failures_.size() > kMaxFailingPlaces) failures_.erase(std::prev(failures_.end()));
  has_bad_sector_ = has_bad_sector_ || ++failures_[offset] >= kReadAttempts;
  return has_bad_sector_;
}

template <typename Decode>
auto Part::load(Place place, FrameKind kind, const Decode& decode) const {
  Bytes frame(place.size);
  read(place.offset, frame);
  try {
    return decode(open_frame(frame, kind, seed_, place.offset));
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    reject(error.code() == ENOTSUP ? ENOTSUP : kDamaged, error.what());
  }
}

std::shared_ptr<const Root> Part::root() const {
  if (remains_) return {remains_, &remains_->root};
  return cached(storage_.roots, {serial_, 0}, [&] {
    const Place place = load({name_.size - kTrailerSize, kTrailerSize}, FrameKind::kTrailer,
                             [&](ByteView body) { return decode_trailer(body, name_); });
    Root root =
        load(place, FrameKind::kRoot, [&](ByteView body) { return decode_root(body, name_); });
    lowest_ = root.leaves.empty() ? name_.limit : root.leaves.front().first.page;
    limit_ = root.leaves.empty() ? name_.limit : root.leaves.back().last_page + 1;
    return std::make_shared<const Root>(std::move(root));
  });
}

std::shared_ptr<const Leaf> Part::leaf(const Child& entry) const {
  if (remains_) return {remains_, &remains_->leaves.at(entry.place.offset)};
  return cached(storage_.leaves, {serial_, entry.place.offset},
                [&] { return std::make_shared<const Leaf>(read_leaf(entry)); });
}

Leaf Part::read_leaf(const Child& entry) const {
  return load(entry.place, FrameKind::kLeaf,
              [&](ByteView body) { return decode_leaf(body, entry, name_); });
}

std::shared_ptr<const RecordBlock> Part::block(const Child& entry) const {
  return cached(storage_.blocks, {serial_, entry.place.offset}, [&] {
    return load(entry.place, FrameKind::kRecords, [&](Bytes body) {
      return std::make_shared<const RecordBlock>(std::move(body), entry, name_);
    });
  });
}

std::shared_ptr<const RecordBlock> Part::decode_block(const Child& entry, ByteView frame) const {
  try {
    return std::make_shared<const RecordBlock>(
        open_frame(frame, FrameKind::kRecords, seed_, entry.place.offset), entry, name_);
  } catch (const Error& error) {
    reject(kDamaged, error.what());
  }
}

std::vector<Point> Part::points(Place place) const {
  return load(place, FrameKind::kPoints, [&](ByteView body) { return decode_points(body, name_); });
}

Superblock Part::volume() const {
  const std::optional<Place> place = root()->volume;
  FOSTERFS_CHECK(place.has_value());
  return load(*place, FrameKind::kVolume, decode_superblock);
}

uint64_t Run::bytes() const {
  uint64_t total = 0;
  for (const PartPtr& part : parts) total += part->name().size;
  return total;
}

bool Run::is_damaged() const { return std::ranges::any_of(parts, &Part::is_damaged); }

const Part& Run::part_for(PageId page) const {
  const auto after = std::partition_point(
      parts.begin(), parts.end(), [&](const PartPtr& part) { return part->name().first <= page; });
  return **std::prev(after);
}

Run Run::from(PageId boundary) const {
  Run rest = *this;
  rest.floor = std::max(floor, boundary);
  std::erase_if(rest.parts, [&](const PartPtr& part) { return part->name().limit <= boundary; });
  return rest;
}

Run missing_run(Storage& storage, Lsn begin, Lsn end) {
  return {{std::make_shared<const Part>(storage, PartName::run(begin, end), Part::Missing())}};
}

uint64_t bytes_of(const Runs& runs) {
  uint64_t total = 0;
  for (const RunPtr& run : runs) total += run->bytes();
  return total;
}

std::vector<std::string> files_of(const Runs& runs) {
  std::vector<std::string> names;
  for (const RunPtr& run : runs) {
    for (const PartPtr& part : run->parts) {
      if (!part->is_missing()) names.push_back(part->name().to_string());
    }
  }
  return names;
}

void update_volume(const Run& run, Superblock& volume) {
  if (!run.has_head()) return;
  const uint64_t pages = volume.data_pages;
  volume = run.parts.front()->volume();
  volume.data_pages = std::max(volume.data_pages, pages);
}

}  // namespace fosterfs::archive
