#include "tests/fs/posix/driver.h"

#include <sys/stat.h>

#include "fs/posix/inode_table.h"
#include "src/base/aligned_buffer.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

constexpr size_t kMaxUnsynced = 300;
constexpr Duration kTick = std::chrono::microseconds(1);  // before each request

void require(bool agreed, const std::string& what) {
  if (!agreed) throw std::logic_error("the file system departs from the model: " + what);
}

void require_same(const std::string& real, const std::string& modelled) {
  require(real == modelled, fmt::format("it has\n{}\nand the model\n{}", real, modelled));
}

std::string text_of(const Model::Place& place) {
  return fmt::format("{}/{:.8}", place.directory, place.name);
}

}  // namespace

Driver::Driver(uint64_t seed, FileSystem& fs, ManualClock& clock, Excuse excuse)
    : dice_(seed),
      fs_(&fs),
      clock_(clock),
      excuse_(std::move(excuse)),
      model_(fs.getattr(kRootInode)),
      since_fsync_{model_} {}

void Driver::step() {
  try {
    choose_and_act();
  } catch (const Excused&) {
    return;
  }
}

void Driver::choose_and_act() {
  struct Choice {
    uint64_t weight;
    void (Driver::*action)();
  };
  static constexpr std::array<Choice, 15> kChoices{{{14, &Driver::create},
                                                    {4, &Driver::link},
                                                    {9, &Driver::remove},
                                                    {12, &Driver::rename},
                                                    {3, &Driver::lookup},
                                                    {10, &Driver::forget},
                                                    {3, &Driver::change_attributes},
                                                    {10, &Driver::truncate},
                                                    {19, &Driver::write},
                                                    {2, &Driver::scatter},
                                                    {8, &Driver::fallocate},
                                                    {4, &Driver::change_xattr},
                                                    {8, &Driver::read},
                                                    {4, &Driver::seek},
                                                    {2, &Driver::fsync}}};
  if (since_fsync_.size() > kMaxUnsynced) fsync();
  uint64_t total = 0;
  for (const Choice& choice : kChoices) total += choice.weight;
  uint64_t roll = dice_.below(total);
  for (const Choice& choice : kChoices) {
    if (roll < choice.weight) return (this->*choice.action)();
    roll -= choice.weight;
  }
}

Error Driver::attempt(std::string_view what, Call call) const {
  Error error = error_of(call);
  if (error.code() != 0 && excuse_ && excuse_(what, error)) throw Excused();
  return error;
}

bool Driver::request(const std::string& what, Call real, Call modelled) {
  clock_.advance(kTick);
  model_.set_time(posix::to_timestamp(clock_.now()));
  const Error outcome = attempt(what, real);
  const int expected = error_of(modelled).code();
  require(outcome.code() == expected, fmt::format("{} gave errno {} ({}), not {}", what,
                                                  outcome.code(), outcome.what(), expected));
  if (expected == 0) since_fsync_.push_back(model_);
  return expected == 0;
}

void Driver::compare_all() {
  require_same(describe(*fs_), model_.describe());
  for (const auto& [id, node] : model_.nodes()) {
    if (node.lookups > 0) require_same(describe(*fs_, id), model_.describe(id));
  }
}

void Driver::remounted(FileSystem& fs) {
  since_fsync_ = {model_};
  recovered(fs);
}

const Model& Driver::find_prefix(FileSystem& fs) const {
  const std::string found = describe(fs);
  // From both ends, where it mostly is.
  const size_t count = since_fsync_.size();
  for (size_t i = 0; i < count; ++i) {
    const Model& candidate = since_fsync_[i % 2 == 0 ? count - 1 - (i / 2) : i / 2];
    if (candidate.describe() == found) return candidate;
  }
  throw std::logic_error(
      fmt::format("the file system holds no prefix of the requests since the last fsync: it "
                  "has\n{}\nand at that fsync it had\n{}",
                  found, since_fsync_.front().describe()));
}

void Driver::recovered(FileSystem& fs) {
  fs_ = &fs;
  model_ = find_prefix(fs);
  model_.forget_all();
  since_fsync_ = {model_};
}

void Driver::fsync() {
  const Error error = error_of([&] { fs_->fsync(); });
  if (error.code() == 0) {
    since_fsync_ = {model_};
  } else {
    require(excuse_ && excuse_("fsync", error), fmt::format("fsync failed: {}", error.what()));
  }
}

void Driver::create() {
  static constexpr std::array<uint32_t, 8> kTypes{S_IFREG, S_IFREG, S_IFREG, S_IFREG,
                                                  S_IFDIR, S_IFDIR, S_IFLNK, S_IFIFO};
  Model::Place place = pick_place(false);
  const uint32_t type = kTypes[dice_.below(kTypes.size())];
  const uint32_t mode = type | (type == S_IFLNK ? 0777 : pick_permissions());
  const Owner owner = pick_owner();
  const std::string target(type == S_IFLNK ? 1 + dice_.below(kMaxSymlinkSize) : 0, 't');
  if (type == S_IFREG && one_in(8)) place.name.clear();

  InodeId id;
  const auto real = [&] {
    if (place.name.empty()) return fs_->tmpfile(place.directory, mode, owner);
    if (type == S_IFDIR) return fs_->mkdir(place.directory, place.name, mode, owner);
    if (type == S_IFLNK) return fs_->symlink(place.directory, place.name, target, owner);
    return fs_->mknod(place.directory, place.name, mode, owner);
  };
  request(
      "create " + text_of(place), [&] { id = real().inode; },
      [&] {
        require(!model_.nodes().contains(id), "an inode number is used twice");
        model_.create(place, id, mode, owner, target);
      });
}

void Driver::link() {
  const InodeId id = pick(S_IFREG);
  const Model::Place place = pick_place(false);
  request(
      fmt::format("link {} as {}", id, text_of(place)),
      [&] { fs_->link(id, place.directory, place.name); }, [&] { model_.link(id, place); });
}

void Driver::remove() {
  const Model::Place place = pick_place(true);
  const bool directory = one_in(3);
  request(
      "remove " + text_of(place),
      [&] {
        directory ? fs_->rmdir(place.directory, place.name)
                  : fs_->unlink(place.directory, place.name);
      },
      [&] { model_.remove(place, directory); });
}

void Driver::rename() {
  const Model::Place from = pick_place(true);
  const Model::Place to = pick_place(one_in(2));
  RenameOptions options{static_cast<RenameMode>(dice_.below(3))};
  if (options.mode != RenameMode::kExchange && one_in(8)) options.whiteout = pick_owner();
  InodeId whiteout;
  request(
      fmt::format("rename {} to {}", text_of(from), text_of(to)),
      [&] {
        fs_->rename(from.directory, from.name, to.directory, to.name, options);
        if (!options.whiteout) return;
        if (const auto left = fs_->lookup(from.directory, from.name)) {
          whiteout = left->inode;
          fs_->forget(whiteout, 1);
        }
      },
      [&] { model_.rename(from, to, options, whiteout); });
}

void Driver::lookup() {
  const Model::Place place = pick_place(true);
  std::optional<Attributes> real;
  std::optional<InodeId> modelled;
  const std::string what = "lookup " + text_of(place);
  request(
      what, [&] { real = fs_->lookup(place.directory, place.name); },
      [&] { modelled = model_.lookup(place); });
  require((real ? real->inode : InodeId()) == modelled.value_or(InodeId()), what);
}

void Driver::forget() {
  const InodeId id = pick(one_in(3) ? 0 : S_IFREG);
  const uint64_t held = model_.nodes().at(id).lookups;
  if (held == 0) return;
  const uint64_t count = one_in(3) ? 1 : held;
  fs_->forget(id, count);
  model_.forget(id, count);
  uint32_t links = 0;
  const int code = attempt("getattr", [&] { links = fs_->getattr(id).links; }).code();
  // Freeing a large file, or any under a fault, is left to the job.
  const bool gone = code == ESTALE || (code == 0 && links == 0);
  require(model_.nodes().contains(id) ? code == 0 : gone, fmt::format("forget {}", id));
}

void Driver::change_attributes() {
  const InodeId id = pick(0);
  AttributeChange change;
  if (one_in(2)) change.mode = pick_permissions();
  if (one_in(2)) change.uid = pick_owner().uid;
  if (one_in(2)) change.gid = pick_owner().gid;
  if (one_in(2)) change.mtime = Timestamp{static_cast<int64_t>(dice_.next()), 999'999'999};
  request(
      fmt::format("setattr {}", id), [&] { fs_->setattr(id, change); },
      [&] { model_.setattr(id, change); });
}

void Driver::truncate() {
  const InodeId id = pick(S_IFREG);
  const AttributeChange change{.size = pick_offset(id)};
  request(
      fmt::format("truncate {}", id), [&] { fs_->setattr(id, change); },
      [&] { model_.setattr(id, change); });
}

void Driver::write() {
  const InodeId id = pick(S_IFREG);
  const uint64_t offset = pick_offset(id);
  write(id, offset, pick_size());
}

void Driver::write(InodeId id, uint64_t offset, size_t size) {
  const Bytes bytes = pick_bytes(size);
  request(
      fmt::format("write {} at {} size {}", id, offset, size),
      [&] { fs_->write(id, offset, bytes); }, [&] { model_.write(id, offset, bytes); });
}

// Gives a file more extents than one batch can free, and then often shrinks and refills it.
void Driver::scatter() {
  constexpr uint64_t kStride = 128 * kKiB;
  const InodeId id = pick(S_IFREG);
  for (uint64_t i = 66 + dice_.below(80); i-- > 0;) write(id, i * kStride + dice_.below(8192), 100);
  if (one_in(3)) return;
  const AttributeChange change{.size = dice_.below(2 * kStride)};
  request(
      fmt::format("truncate {}", id), [&] { fs_->setattr(id, change); },
      [&] { model_.setattr(id, change); });
  for (uint64_t i = dice_.below(8); i-- > 0;) {
    const uint64_t offset = dice_.below(66) * kStride;
    write(id, offset + dice_.below(8192), 100);
  }
}

void Driver::fallocate() {
  const InodeId id = pick(S_IFREG);
  const FallocateOptions options{static_cast<FallocateMode>(dice_.below(3)), one_in(2)};
  const uint64_t offset = pick_offset(id);
  const bool vast = options.mode == FallocateMode::kPunch && one_in(3);
  const uint64_t size = vast ? 1 + dice_.below(20 * kMiB) : pick_size();
  // Reserving pages takes batches of its own, which show in nothing but the ctime.
  Model partly = model_;
  partly.set_time(posix::to_timestamp(clock_.now() + kTick));
  if (options.mode == FallocateMode::kReserve) {
    partly.setattr(id, {});
    since_fsync_.push_back(partly);
  }
  try {
    request(
        fmt::format("fallocate {} at {} size {}", id, offset, size),
        [&] { fs_->fallocate(id, offset, size, options); },
        [&] { model_.fallocate(id, offset, size, options); });
  } catch (const Excused&) {
    if (options.mode == FallocateMode::kZero &&
        error_of([&] { partly.fallocate(id, offset, size, options); }).code() == 0) {
      since_fsync_.push_back(partly);
    }
    settle_on_one_of(id, {model_, partly});
  }
}

// They differ in the inode's ctime.
void Driver::settle_on_one_of(InodeId id, const std::vector<Model>& outcomes) {
  Timestamp ctime;
  attempt("getattr", [&] { ctime = fs_->getattr(id).ctime; });
  for (const Model& outcome : outcomes) {
    if (outcome.nodes().at(id).ctime == ctime) model_ = outcome;
  }
}

void Driver::change_xattr() {
  const InodeId id = pick(one_in(2) ? 0 : S_IFREG);
  const std::string name = "user." + std::string(one_in(4) ? 250 : 1 + dice_.below(2), 'x');
  std::optional<Bytes> value;
  if (!one_in(3)) value = pick_bytes(dice_.below(one_in(6) ? kMaxXattrSize : 40));
  request(
      fmt::format("setxattr {}", id),
      [&] { value ? fs_->setxattr(id, name, *value) : fs_->removexattr(id, name); },
      [&] { model_.setxattr(id, name, value); });
}

void Driver::read() {
  const InodeId id = pick(S_IFREG);
  const uint64_t offset = pick_offset(id);
  const size_t size = pick_size();
  const AlignedBuffer buffer(FileSystem::read_buffer_size(size));
  Bytes real;
  Bytes modelled;
  const std::string what = fmt::format("read {} at {} size {}", id, offset, size);
  request(
      what, [&] { real = to_bytes(fs_->read(id, offset, size, buffer.bytes())); },
      [&] { modelled = model_.read(id, offset, size); });
  require(real == modelled, what);
}

void Driver::seek() {
  const InodeId id = pick(S_IFREG);
  const uint64_t offset = pick_offset(id);
  const SeekTarget target = one_in(2) ? SeekTarget::kData : SeekTarget::kHole;
  uint64_t real = 0;
  uint64_t modelled = 0;
  const std::string what = fmt::format("seek {} from {}", id, offset);
  request(
      what, [&] { real = fs_->seek(id, offset, target); },
      [&] { modelled = model_.seek(id, offset, target); });
  require(real == modelled, what);
}

InodeId Driver::pick(uint32_t type) {
  std::vector<InodeId> choices;
  const bool any = type == 0 || one_in(20);
  for (const auto& [id, node] : model_.nodes()) {
    if (any || (node.mode & S_IFMT) == type) choices.push_back(id);
  }
  return choices.empty() ? kRootInode : choices[dice_.below(choices.size())];
}

Model::Place Driver::pick_place(bool existing) {
  const InodeId directory = one_in(3) ? kRootInode : pick(S_IFDIR);
  const auto& entries = model_.nodes().at(directory).entries;
  if (existing && !entries.empty() && !one_in(10)) {
    const auto index = static_cast<ptrdiff_t>(dice_.below(entries.size()));
    return {directory, std::next(entries.begin(), index)->first};
  }
  const size_t size = one_in(4) ? kMaxNameSize : 1;
  return {directory, std::string(size, static_cast<char>('a' + dice_.below(6)))};
}

uint64_t Driver::pick_offset(InodeId id) {
  const uint64_t size = model_.nodes().at(id).size;
  switch (dice_.below(8)) {
    case 0:
      return 0;
    case 1:
      return size;
    case 2:
      return dice_.below(2100);
    case 3:
      return dice_.below(70) * kPageSize;
    case 4:
      return dice_.below(one_in(8) ? 1ULL << 62 : 4 * kMiB);
    default:
      return dice_.below(size + 100);
  }
}

size_t Driver::pick_size() {
  if (one_in(60)) return kMaxWriteSize;
  if (one_in(4)) return (1 + dice_.below(4)) * kPageSize;
  return 1 + dice_.below(one_in(4) ? 40'000 : 1500);
}

Bytes Driver::pick_bytes(size_t size) {
  Bytes bytes(size);
  const uint64_t pattern = dice_.next();
  for (size_t i = 0; i < size; ++i) bytes[i] = static_cast<uint8_t>((pattern + i) % 251 + 1);
  return bytes;
}

Owner Driver::pick_owner() {
  return {static_cast<uint32_t>(dice_.below(3)), static_cast<uint32_t>(dice_.below(3))};
}

uint32_t Driver::pick_permissions() { return static_cast<uint32_t>(dice_.below(010000)); }

}  // namespace fosterfs::testing
