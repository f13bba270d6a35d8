#include "tools/members/identity.h"

#include <algorithm>
#include <cstdlib>
#include <sstream>
#include <tuple>

#include "fs/host/paths.h"
#include "fs/host/signature.h"
#include "fs/host/text.h"
#include "fs/host/topology.h"
#include "src/base/error.h"
#include "src/base/function_ref.h"
#include "src/io/file_device.h"

namespace fosterfs {
namespace {

struct Sighting {
  std::string path;
  Superblock superblock;

  // A log is the authority, and a later member knows of the earlier ones.
  auto rank() const { return std::tuple(superblock.role == Role::kLog, superblock.generation); }
};

const char* chosen_places() { return std::getenv("FOSTERFS_DEVICES"); }

std::vector<std::string> candidates() {
  if (chosen_places() == nullptr) return list_block_devices();
  std::vector<std::string> paths;
  std::istringstream places(chosen_places());
  for (std::string place; std::getline(places, place, ':');) {
    if (place.empty()) continue;
    place = absolute_path(place);
    if (path_kind(place) != PathKind::kDirectory) {
      paths.push_back(place);
      continue;
    }
    for (const std::string& name : list_folder(place)) paths.push_back(join_path(place, name));
  }
  return paths;
}

// Each device that matches, once, but for those in `seen`: one that has hung would hang again.
std::vector<Sighting> sight(FunctionRef<bool(const Superblock&)> matches,
                            std::vector<std::string> seen, Duration io_timeout) {
  std::vector<std::string> paths = candidates();
  std::ranges::sort(paths);
  std::vector<Sighting> found;
  for (const std::string& path : paths) {
    const auto is_it = [&](const std::string& other) { return same_storage(path, other); };
    if (std::ranges::any_of(seen, is_it)) continue;
    try {
      const PathKind kind = path_kind(path);
      if (kind != PathKind::kFile && kind != PathKind::kBlockDevice) continue;
      Superblock superblock = peek_superblock(path, io_timeout);
      if (!matches(superblock)) continue;
      found.push_back({path, std::move(superblock)});
      seen.push_back(path);
    } catch (const Error&) {
      continue;  // Most devices are no members.
    }
  }
  return found;
}

const Sighting& choose(const std::vector<Sighting>& found) {
  const Sighting& best = *std::ranges::max_element(found, {}, &Sighting::rank);
  for (const Sighting& other : found) {
    if (other.superblock.volume != best.superblock.volume) {
      fail(EBUSY, "{} and {} are of two volumes with that label; name a device, or uuid={}",
           best.path, other.path, best.superblock.volume.to_string());
    }
    if (&other != &best && other.rank() == best.rank()) {
      fail(EBUSY,
           "{} and {} are copies of one {} device; detach one, or list the right devices in "
           "FOSTERFS_DEVICES",
           best.path, other.path, role_name(best.superblock.role));
    }
  }
  return best;
}

std::string bare_uuid(std::string_view text) {
  std::string digits = lower_case(text);
  std::erase(digits, '-');
  return digits;
}

}  // namespace

std::optional<std::string> find_renamed_device(const Wanted& wanted,
                                               const std::vector<std::string>& tried,
                                               Duration io_timeout) {
  if (chosen_places() == nullptr && std::ranges::none_of(tried, is_device_path)) {
    return std::nullopt;
  }
  const auto matches = [&](const Superblock& found) {
    return found.volume == wanted.volume && found.role == wanted.role &&
           found.generation == wanted.generation.value_or(found.generation);
  };
  const std::vector<Sighting> found = sight(matches, tried, io_timeout);
  return found.empty() ? std::nullopt : std::optional(choose(found).path);
}

std::string resolve_member(const std::string& typed) {
  const size_t value_at = typed.find('=') + 1;
  const std::string tag = lower_case(typed.substr(0, value_at));
  if ((tag != "uuid=" && tag != "label=") || path_kind(typed) != PathKind::kMissing) {
    return absolute_path(typed);
  }
  const std::string value = typed.substr(value_at);
  if (value.empty()) fail(EINVAL, "{} needs a value", typed);
  const auto matches = [&](const Superblock& found) {
    return tag == "label=" ? found.label == value
                           : bare_uuid(found.volume.to_string()) == bare_uuid(value);
  };
  const std::vector<Sighting> found = sight(matches, {}, DeviceOptions().io_timeout);
  if (found.empty()) {
    fail(ENOENT, "no device that you may read has {}; name an image by its path", typed);
  }
  return choose(found).path;
}

}  // namespace fosterfs
