#include "tests/support/test_volume.h"

#include "fs/offline/format.h"

namespace fosterfs::testing {

TestVolume::TestVolume(const TestVolumeOptions& chosen)
    : options(chosen),
      data(std::make_shared<MemoryDevice>("data", options.data_bytes)),
      log(std::make_shared<MemoryDevice>("log", options.log_bytes)),
      archive(std::make_shared<MemoryStore>("archive")) {
  format_volume({data, log, archive}, {.volume = {{1, 2, 3}}, .log_salt = 4}, clock());
  open();
}

Runtime TestVolume::runtime() {
  return {clock(), options.scheduler != nullptr ? *options.scheduler : scheduler(), events()};
}

void TestVolume::open() {
  volume_.reset();
  const auto open_former = [this](const Member& former, bool /*writable*/) {
    const auto found = std::ranges::find(formers, former.path, &MemoryDevice::path);
    if (found != formers.end()) return *found;
    return data && data->path() == former.path ? data : nullptr;
  };
  volume_ = std::make_unique<Volume>(
      Members{.data = data, .log = log, .archive = archive, .open_former = open_former},
      options.volume, runtime());
}

void TestVolume::close() {
  volume_->close();
  volume_.reset();
}

void TestVolume::reopen() {
  close();
  open();
}

void TestVolume::crash(uint64_t seed) {
  std::vector<MemoryMember*> members = {data.get(), log.get(), archive.get()};
  for (const auto& former : formers) members.push_back(former.get());
  for (MemoryMember* member : members) {
    if (member != nullptr) member->power_off();
  }
  kill();
  for (MemoryMember* member : members) {
    if (member != nullptr) member->power_on(seed);
  }
  open();
}

void TestVolume::run_background() { scheduler().run_for(std::chrono::minutes(1)); }

void TestVolume::replace_data() {
  if (data) formers.push_back(data);
  data = std::make_shared<MemoryDevice>(fmt::format("data{}", ++replacements_), options.data_bytes);
  volume_->replace_data(data);
}

}  // namespace fosterfs::testing
