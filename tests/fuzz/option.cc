#include "tests/fuzz/target.h"
#include "tools/cli/units.h"
#include "tools/mount/options.h"

namespace fosterfs::fuzz {
namespace {

std::vector<Bytes> texts(std::initializer_list<std::string_view> list) {
  std::vector<Bytes> seeds;
  for (const std::string_view text : list) seeds.push_back(to_bytes(as_bytes(text)));
  return seeds;
}

std::vector<Bytes> list_seeds() {
  return texts({"cache=64M,recovery=eager,io_timeout=1m30s,ro", R"(log="a,b",archive=c\,d)",
                "defaults,nosuid,noatime,nodiratime,allow_other,x-systemd.automount"});
}

void read_list(ByteView input) {
  // Paths are resolved, so they are kept from reaching into the machine's files.
  std::string list(as_text(input));
  std::ranges::replace(list, '/', '_');
  const MountPlan plan = plan_mount({.member = "data", .mount_point = ".", .option_lists = {list}});
  FOSTERFS_CHECK(plan.volume.cache_bytes >= kMinCacheBytes);
  FOSTERFS_CHECK(plan.members.io_timeout > Duration::zero());
  // These go into libfuse's own list of options.
  for (const std::string& flag : plan.session.kernel_flags) {
    FOSTERFS_CHECK(flag.find_first_of(",\\=") == std::string::npos);
  }
}

std::vector<Bytes> size_seeds() { return texts({"4096", "512M", "1.5GiB", "2 TB", "7.99e"}); }

void read_size(ByteView input) {
  const uint64_t size = parse_size(as_text(input), "size");
  FOSTERFS_CHECK(size >> 63 == 0);
  FOSTERFS_CHECK(parse_size(std::to_string(size), "size") == size);
}

std::vector<Bytes> duration_seeds() { return texts({"30", "500ms", "2 minutes", "1w1.5d30m"}); }

void read_duration(ByteView input) {
  FOSTERFS_CHECK(parse_duration(as_text(input), "duration") >= Duration::zero());
}

}  // namespace

std::vector<Mode> option_modes() {
  return {{"list", list_seeds, read_list},
          {"size", size_seeds, read_size},
          {"duration", duration_seeds, read_duration}};
}

}  // namespace fosterfs::fuzz
