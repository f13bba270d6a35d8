#include "tests/support/memory_member.h"

#include "src/base/checksum.h"

namespace fosterfs::testing {

uint64_t Dice::next() {
  uint64_t mixed = state_ += 0x9e3779b97f4a7c15;
  mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
  mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
  return mixed ^ (mixed >> 31);
}

// The odds vary with the seed: at fixed odds a long write would never survive whole, or with
// just one sector missing.
MemoryMember::Lottery::Lottery(uint64_t seed, const std::string& path)
    : dice_(checksum(as_bytes(path), seed)), keep_all_(seed == kKeepUnflushed) {
  if (seed == kLoseUnflushed || seed == kKeepUnflushed) return;
  constexpr std::array<uint64_t, 6> kKeepPercents{5, 50, 50, 80, 95, 99};
  keep_percent_ = kKeepPercents[dice_.below(kKeepPercents.size())];
  tear_percent_ = 50 * dice_.below(3);
}

size_t MemoryMember::Lottery::pick(size_t count) {
  if (keep_all_) return count - 1;
  for (size_t version = count - 1; version > 0; --version) {
    if (dice_.below(100) < keep_percent_) return version;
  }
  return 0;
}

void MemoryMember::set_hook(IoHook hook) {
  const MutexLock lock(mutex_);
  hook_ = hook ? std::make_shared<const IoHook>(std::move(hook)) : nullptr;
}

void MemoryMember::die(int code) {
  const MutexLock lock(mutex_);
  death_ = code;
}

void MemoryMember::power_off() {
  const MutexLock lock(mutex_);
  powered_ = false;
}

void MemoryMember::power_on(uint64_t seed) {
  const MutexLock lock(mutex_);
  FOSTERFS_CHECK(!powered_);
  Lottery lottery(seed, path_);
  settle(lottery);
  powered_ = true;
  ++boots_;
}

MemoryMember::Access MemoryMember::begin(const Io& io) {
  std::shared_ptr<const IoHook> hook;
  Access access;
  {
    const MutexLock lock(mutex_);
    require_power();
    hook = hook_;
    access.boot = boots_;
  }
  try {
    const lock_order::AsAnotherThread other;
    if (hook) (*hook)(io);
  } catch (const Error&) {
    const MutexLock lock(mutex_);
    ++errors_;
    throw;
  }
  return access;
}

void MemoryMember::admit(Access access) {
  if (death_ == 0 && access.boot == boots_) return;
  ++errors_;
  if (death_ != 0) fail(death_, "{}: {}", path_, describe_errno(death_));
  fail(EIO, "{} lost power", path_);
}

void MemoryMember::require_power() {
  if (powered_) return;
  ++errors_;
  fail(EIO, "{} has no power", path_);
}

PowerSupply::PowerSupply(std::vector<MemoryMember*> members) : members_(std::move(members)) {
  for (MemoryMember* member : members_) member->set_hook([this](const Io& io) { count(io); });
}

PowerSupply::~PowerSupply() {
  for (MemoryMember* member : members_) member->set_hook({});
}

uint64_t PowerSupply::mutations() const {
  const MutexLock lock(mutex_);
  return mutations_;
}

void PowerSupply::cut_after(uint64_t count) {
  const MutexLock lock(mutex_);
  cut_at_ = mutations_ + count;
}

void PowerSupply::cut() {
  const MutexLock lock(mutex_);
  cut_locked();
}

bool PowerSupply::is_cut() const {
  const MutexLock lock(mutex_);
  return cut_;
}

void PowerSupply::restore(uint64_t seed) {
  const MutexLock lock(mutex_);
  cut_locked();
  for (MemoryMember* member : members_) member->power_on(seed);
  cut_ = false;
}

void PowerSupply::count(const Io& io) {
  const MutexLock lock(mutex_);
  if (io.mutates() && mutations_++ == cut_at_) cut_locked();
}

void PowerSupply::cut_locked() {
  for (MemoryMember* member : members_) member->power_off();
  cut_ = true;
  cut_at_ = kNever;
}

}  // namespace fosterfs::testing
