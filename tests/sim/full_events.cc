// A volume that is filled until it refuses writes, and the way out of that.
#include <sys/stat.h>

#include "archive/archive.h"
#include "fs/history/history.h"
#include "src/base/encoding.h"
#include "tests/sim/events.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {
namespace {

using namespace std::chrono_literals;
using testing::error_of;

constexpr uint64_t kPieceBytes = 256 * kKiB;
// More than any of the bounds lets in.
constexpr uint64_t kMaxPieces = 1000;

void must(std::string_view promise, FunctionRef<void()> action) {
  const Error error = error_of(action);
  require(error.code() == 0, fmt::format("{}: {}", promise, error.what()));
}

// Returns false if there is no room for it.
bool fits(FunctionRef<void()> action) {
  const Error error = error_of(action);
  require(error.code() == 0 || error.code() == ENOSPC,
          fmt::format("a full volume gives errno {}: {}", error.code(), error.what()));
  return error.code() == 0;
}

// In the root. It is made if need be, and no lookup stays counted.
InodeId file_named(FileSystem& fs, std::string_view name) {
  const std::optional<Attributes> found = fs.lookup(kRootInode, name);
  const InodeId inode = found ? found->inode : fs.mknod(kRootInode, name, S_IFREG | 0600, {}).inode;
  fs.forget(inode, 1);
  return inode;
}

// The bytes are random, since the archive compresses.
void write_piece(FileSystem& fs, std::string_view name, uint64_t index, Dice& dice) {
  Bytes bytes(kPieceBytes);
  Dice noise(dice.next());
  for (size_t at = 0; at < bytes.size(); at += sizeof(uint64_t)) store_le(&bytes[at], noise.next());
  fs.write(file_named(fs, name), index * kPieceBytes, bytes);
}

void empty_directory(FileSystem& fs, InodeId directory) {
  std::vector<std::string> names;
  fs.readdir(directory, {}, [&](const DirectoryEntry& entry) {
    if (entry.name != "." && entry.name != "..") names.emplace_back(entry.name);
    return true;
  });
  for (const std::string& name : names) {
    const Attributes found = fs.lookup(directory, name).value();
    if (S_ISDIR(found.mode)) empty_directory(fs, found.inode);
    S_ISDIR(found.mode) ? fs.rmdir(directory, name) : fs.unlink(directory, name);
    fs.forget(found.inode, 1);
  }
}

}  // namespace

// The model knows nothing of what happens here, and starts anew with the empty volume.
void Episode::fill_up() {
  auto bound = static_cast<Bound>(dice.below(static_cast<uint64_t>(Bound::kCount)));
  const bool has_archive = state_of(Role::kArchive) == MemberState::kCurrent;
  const bool has_data = !faults.data && state_of(Role::kData) == MemberState::kCurrent;
  if (bound == Bound::kHost ? !has_data : !has_archive) bound = Bound::kVolume;
  if (bound == Bound::kVolume && !faults.tight && !one_in(4)) return delete_out();
  count_fault(std::array{"full volume", "files up to the archive's limit",
                         "marks that fill the archive's disk", "hog on the archive's disk",
                         "full host of the data image"}
                  .at(static_cast<size_t>(bound)));
  close_all_files();
  impose(bound);
  // Nobody can keep a promise of space that another program takes.
  const uint64_t promised = bound == Bound::kHog ? 0 : reserve_pieces();
  fill(bound);
  if (one_in(3)) {
    note("restart while full");
    if (one_in(2)) machine.cut_power();
    machine.restart(dice.next());
    must("a full volume does not mount", [&] { machine.mount(choose_options()); });
  }
  if (one_in(2)) check_full_is_not_healthy();
  for (uint64_t piece = 0; piece < promised; ++piece) {
    ++tally.coverage["writes into reserved space"];
    must("a write into reserved space fails",
         [&] { write_piece(machine.fs(), "reserved", piece, dice); });
  }
  delete_files();
  // The list of marks is rewritten from the reserve that a real directory keeps from other
  // programs.
  if (bound == Bound::kHog) store().set_capacity(store().used() + kPageSize);
  delete_marks();
  if (bound == Bound::kHog) store().set_capacity(UINT64_MAX);
  check_writable();
  lift_bounds();
  start_anew();
}

// From any state, deleting files and marks makes the volume writable.
void Episode::delete_out() {
  close_all_files();
  delete_files();
  delete_marks();
  check_writable();
  start_anew();
}

void Episode::close_all_files() {
  for (const auto& [inode, node] : driver().model().nodes()) {
    if (node.lookups > 0) machine.fs().forget(inode, node.lookups);
  }
}

void Episode::impose(Bound bound) {
  machine.runtime().scheduler.run_for(10s);
  const uint64_t room = (4 * kMiB) + dice.below(8 * kMiB);
  if (bound == Bound::kLimit) machine.volume().history().set_limit(store().used() + room);
  if (bound == Bound::kMarks) store().set_capacity(store().used() + (4 * kMiB) + room);
  if (bound == Bound::kHog) store().set_capacity(store().used());
  if (bound == Bound::kHost)
    data().set_host_bytes(data().written_pages().size() * kPageSize + room);
  // A hog comes without warning. The other bounds were there all along.
  if (bound != Bound::kHog) machine.runtime().scheduler.run_for(10s);
}

void Episode::lift_bounds() {
  if (machine.disks().data) data().set_host_bytes(kUnlimitedRoom);
  if (machine.disks().archive) store().set_capacity(UINT64_MAX);
  machine.volume().history().set_limit(0);
  machine.runtime().scheduler.run_for(10s);
}

// Returns how many the volume has granted.
uint64_t Episode::reserve_pieces() {
  FileSystem& fs = machine.fs();
  const uint64_t pieces = 1 + dice.below(8);
  const bool granted = fits([&] {
    fs.fallocate(file_named(fs, "reserved"), 0, pieces * kPieceBytes, {FallocateMode::kReserve});
    fs.fsync();
  });
  return granted ? pieces : 0;
}

void Episode::fill(Bound bound) {
  const bool with_marks = bound == Bound::kMarks;
  const auto gap = std::chrono::milliseconds(one_in(2) ? 0 : dice.below(1000));
  for (uint64_t piece = 0; piece < kMaxPieces; ++piece) {
    const bool goes_on = fits([&] {
      write_piece(machine.fs(), "filler", with_marks ? 0 : piece, dice);
      if (with_marks && archive_is_whole()) machine.volume().history().add_mark(fresh_path());
    });
    if (!goes_on) return note(fmt::format("full after {} pieces", piece));
    if (gap > 0ms) machine.runtime().scheduler.run_for(gap);
    if (with_marks && !archive_is_whole() && piece == 64) return;
  }
  require(false, "writes are never refused:\n" + machine.runtime().events.text());
}

void Episode::check_full_is_not_healthy() {
  machine.runtime().scheduler.run_for(10s);
  const VolumeStatus status = machine.volume().status();
  const bool has_pages = status.total_bytes - status.used_bytes > status.total_bytes / 4;
  if (status.state != VolumeState::kHealthy || !has_pages) return;
  const auto write = [&] { machine.fs().write(file_named(machine.fs(), "small"), 0, Bytes(1)); };
  must("a volume that says it is healthy refuses every write", write);
}

void Episode::delete_files() {
  note("delete all files");
  ++tally.coverage["volumes emptied"];
  must("a delete fails", [&] { empty_directory(machine.fs(), kRootInode); });
  must("deletes cannot be made durable", [&] { machine.fs().fsync(); });
}

void Episode::delete_marks() {
  marks_.clear();
  if (state_of(Role::kArchive) != MemberState::kCurrent) return;
  const auto copy = store().clone();
  for (const archive::Point& point : archive::Archive(*copy, archive::Access::kReadOnly).marks()) {
    must("a mark cannot be deleted", [&] { machine.volume().history().remove_mark(point.mark); });
  }
}

void Episode::check_writable() {
  machine.runtime().scheduler.run_for(30s);
  must("an empty volume refuses writes", [&] {
    for (uint64_t piece = 0; piece < 4; ++piece) write_piece(machine.fs(), "after", piece, dice);
    machine.fs().fsync();
    machine.fs().unlink(kRootInode, "after");
  });
  for (const MemberStatus& listed : machine.volume().status().members) {
    require(listed.member.state != MemberState::kFailed || may_be_at_fault(listed.member.role),
            "a full volume has lost a member: " + listed.problem);
  }
}

}  // namespace fosterfs::sim
